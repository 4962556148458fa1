"""Show some reconstructions beside their truth, for `ct.py` and `mri.py`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure


def compare(truth, images, output):
    """Print and return each image's PSNR, and draw them all into a file."""
    scores = {name: 10 * np.log10(np.ptp(truth) ** 2 / np.mean((image - truth) ** 2)) for name, image in images.items()}
    panels = {"reference": truth} | {f"{name}: {scores[name]:.1f} dB": image for name, image in images.items()}
    figure = Figure(figsize=(12, 6.4), layout="constrained")
    for number, (title, image) in enumerate(panels.items(), 1):
        print(title)
        axes = figure.add_subplot(2, 4, number, title=title, xticks=[], yticks=[])
        axes.imshow(image, "gray", vmin=truth.min(), vmax=truth.max())
    Path(output).parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(output)
    return scores
