"""tvrestore deblur."""

from typing import Any

import click

from ..jobs import deblurring
from ..tasks.deblur.choosing import NOISES
from . import options as shared
from .restoring import restore
from .sections import Sectioned
from .types import PATH, Number, Psf


@click.command("deblur", cls=Sectioned)
@shared.inputs
@shared.output
@click.option(
    "--psf",
    type=Psf(),
    multiple=True,
    metavar="FILE|SPEC",
    help="The blur: an image or array, gaussian:S (or one S per axis), disc:R, motion:LENGTH,DEGREES, shake[:SIZE], "
    "widefield:NA,NM[,INDEX] or confocal:NA,NM[,INDEX]. Repeat it for each channel.  [default: found]",
)
@click.option("--linear", is_flag=True, help="The values are sRGB: solve in linear light.")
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

    INPUT is a file, a folder, or '-' for standard input. Without --psf, the blur is found from
    the picture: a Gaussian, a defocus or a camera shake.

    \b
    Examples:
      tvrestore deblur blurred.png -o sharp.png
      tvrestore deblur shaken.jpg --psf shake --psf-out path.png
      tvrestore deblur stack.tif --psf widefield:1.4,520 --noise poisson --dtype float32
    """
    return restore("deblur", deblurring.process, options, deblurring.Plain)
