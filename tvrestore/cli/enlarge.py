"""tvrestore enlarge."""

from typing import Any

import click

from .. import noise
from ..jobs import enlarging
from . import options as shared
from .restoring import restore
from .sections import Sectioned
from .types import Number, Psf


@click.command("enlarge", cls=Sectioned)
@shared.inputs
@shared.output
@shared.scale("The factor, from 2 to 8, or one for each axis.  [default: 2]")
@click.option(
    "--psf",
    type=Psf(),
    multiple=True,
    metavar="FILE|SPEC",
    help="A blur that the input shows, in its own pixels, as for deblur.  [default: none]",
)
@click.option("--sigma", type=Number(), help="The input's noise level; 0 removes none.  [default: measured]")
@click.option("--strength", type=Number(), help="Scales how much noise is removed: above 1 is smoother.")
@click.option("--noise", type=click.Choice(noise.NAMES), help="The kind of noise, if you know it.  [default: auto]")
@shared.model("enlarge")
@shared.volumes
@shared.files
def command(**options: Any) -> int:
    """Enlarge images and volumes by a whole factor.

    INPUT is a file, a folder, or '-' for standard input. Noise and JPEG compression are removed first.
    The resolution, the voxel's size and the place on a map follow.

    \b
    Examples:
      tvrestore enlarge small.jpg -o large.png
      tvrestore enlarge scans/ -o large/ --scale 4
      tvrestore enlarge thick-slices.nii.gz --scale 4,1,1
    """
    return restore("enlarge", enlarging.process, options, enlarging.Plain)
