"""tvrestore denoise."""

from typing import Any

import click

from ..scale import denoising
from . import options as shared
from .restoring import restore


@click.command("denoise")
@shared.inputs
@shared.output
@click.option("--sigma", type=shared.Number(), help="The noise level, in the file's units.  [default: estimated]")
@click.option("--strength", type=shared.Number(), help="Scales the automatic weight: above 1 is smoother.")
@shared.model("denoise")
@click.option(
    "--spacing", type=shared.Number(kind=tuple, positive=True), metavar="Z,Y,X",
    help="The sides of a voxel.  [default: from the file, or equal]",
)  # fmt: skip
@click.option("--slicewise", is_flag=True, help="Treat a volume as separate images.")
@shared.files
def command(**options: Any) -> int:
    """Remove noise from images, volumes and signals.

    INPUT is a file, a folder, or '-' for standard input. The noise level and every parameter are
    chosen from the data, unless you give them.

    \b
    Examples:
      tvrestore denoise noisy.png -o clean.png
      tvrestore denoise scans/ -r -o restored/ --summary runs.csv
      tvrestore denoise noisy.tif -m rof -p weight=20 --log history.csv
    """
    return restore("denoise", denoising.process, options, ("sigma", "strength", "spacing", "slicewise"))
