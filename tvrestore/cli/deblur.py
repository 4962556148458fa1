"""tvrestore deblur."""

from typing import Any

import click

from ..jobs import deblurring
from ..tasks.deblur.deblurrer import NOISES
from . import options as shared
from .restoring import restore
from .sections import Sectioned
from .types import PATH, Number


@click.command("deblur", cls=Sectioned)
@shared.inputs
@shared.output
@shared.psf
@click.option("--psf-out", type=PATH, help="Write the PSF that was used.")
@click.option("--sigma", type=Number(), help="The noise level, in the file's units.  [default: estimated]")
@click.option("--strength", type=Number(), help="Scales the automatic weight: above 1 is smoother.")
@click.option("--noise", type=click.Choice(NOISES), help="poisson fits photon counts.  [default: gaussian]")
@shared.residual
@shared.model("deblur")
@shared.volumes
@shared.files
def command(**options: Any) -> int:
    """Undo blur in images, volumes and video.

    INPUT is a file, a folder, or '-' for standard input. Without --psf, a mild Gaussian blur is
    estimated from the steepest edges. Camera shake is not estimated.

    \b
    Examples:
      tvrestore deblur blurred.png -o sharp.png
      tvrestore deblur shaken.png --psf motion:11,30
      tvrestore deblur stack.tif --psf bead.tif --noise poisson --dtype float32
    """
    return restore("deblur", deblurring.process, options, deblurring.Plain)
