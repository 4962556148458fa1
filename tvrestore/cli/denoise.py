"""tvrestore denoise."""

import math
from typing import Any

import click

from .. import noise
from ..jobs import denoising
from ..noise.stripes import AXES
from . import options as shared
from .restoring import restore
from .sections import Sectioned
from .types import PATH, Number


@click.command("denoise", cls=Sectioned)
@shared.inputs
@shared.output
@click.option("--sigma", type=Number(), help="The level of white noise, in the file's units.  [default: measured]")
@click.option("--strength", type=Number(), help="Scales the automatic weight: above 1 is smoother.")
@click.option("--noise", type=click.Choice(noise.NAMES), help="The kind of noise, if you know it.  [default: auto]")
@shared.bayer
@click.option("--stripes", type=click.Choice(list(AXES)), help="Each of these has an offset of its own.")
@click.option("--mask", type=PATH, help="Change only what is white here. In a batch: one file, or a folder.")
@click.option("--keep-luma", is_flag=True, help="Remove colour noise alone, and keep the grey grain.")
@shared.wrap
@shared.period
@click.option(
    "--padding", type=Number(low=-math.inf), metavar="VALUE", help="Areas of this value stay.  [default: found]"
)
@click.option(
    "--components",
    type=Number(kind=int),
    metavar="N",
    help="How many components the bands share; 0 denoises each band.  [default: found]",
)
@click.option(
    "--reduction",
    type=Number(kind=int, low=1, high=8),
    metavar="N",
    help="Denoise a copy N times smaller, for coarse grain.  [default: found]",
)
@shared.residual
@click.option("--tangents", type=PATH, help="Write the smoothed tangent field of TV-Stokes to .npy, or draw it.")
@click.option(
    "--noise-plot", type=PATH, metavar="FILE.png", help="Draw the noise against brightness, and its spectrum."
)
@shared.model("denoise")
@click.option("--shots", metavar="TEXT", help="Repeat the choices for each shot of a video, as --json gave them.")
@shared.volumes
@shared.column
@shared.dialect
@shared.files
def command(**options: Any) -> int:
    """Remove noise from images, volumes, video and the columns of tables.

    INPUT is a file, a folder, or '-' for standard input. The noise level and every parameter are
    chosen from the data, unless you give them.

    \b
    Examples:
      tvrestore denoise noisy.png -o restored.png
      tvrestore denoise scans/ -r -o restored/ --summary runs.csv
      tvrestore denoise noisy.tif -m rof -p weight=20 --log history.csv
      tvrestore denoise signal.csv --column volts -m gradient-fit
    """
    return restore("denoise", denoising.process, options, denoising.Columns)
