"""Write the plot of `denoise --noise-plot`."""

from pathlib import Path

from ..lazy import LazyArray
from ..noise.sample import NoiseSample
from ..operators.colour import is_opponent
from ..tasks.denoise.denoiser import Denoiser
from ..tasks.request import Request


def write(path: Path, image: LazyArray, request: Request, name: str) -> None:
    """Plot the noise that a request would assume in (channels, *space), beside what the image shows."""
    from ..report import noise_plot, plots

    denoiser = Denoiser.chosen(image, request)
    sample = NoiseSample(denoiser.packing.view(image), is_opponent(denoiser.smoother.params))
    title = f"{name}: {denoiser.findings.description}"
    plots.save(noise_plot.figure(denoiser.noise, denoiser.smoother.sigma, sample, title), path)
