"""Write the plot of `denoise --noise-plot`."""

from pathlib import Path

from ..lazy import LazyArray
from ..noise.description import describe
from ..tasks.denoise.denoiser import noise_of
from ..tasks.request import Request


def write(path: Path, image: LazyArray, request: Request, name: str) -> None:
    """Plot the noise that a request would assume in (channels, *space), beside what the image shows."""
    from ..report import noise_plot, plots

    fitted, _ = noise_of(image, request)
    title = f"{name}: {describe(fitted.model, fitted.sample, fitted.sigma)}"
    plots.save(noise_plot.figure(fitted, title), path)
