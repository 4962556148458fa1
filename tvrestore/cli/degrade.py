"""tvrestore degrade."""

import math
from pathlib import Path
from typing import Any

import click

from .. import io
from ..errors import ParameterError
from ..io import formats
from ..jobs import files
from ..jobs.degrade import degrading
from ..jobs.guard import guard
from ..jobs.surface.inputs import about
from ..noise.bayer import PATTERNS
from ..noise.stripes import AXES
from . import display
from . import options as shared
from .types import PATH, Number, Psf

SHARE = Number(high=1)
NOISES = ("sigma", "poisson", "salt_pepper", "noise", "jpeg", "looks", "grain", "bayer", "stripes", "blur", "shrink")
HOLES = ("scratches", "text", "blocks", "missing", "wear")


@click.command("degrade")
@click.argument("source", type=PATH, metavar="INPUT")
@click.option("-o", "--output", type=PATH, required=True, help="The file to write, or '-'.")
@shared.scale("Reduce first, with a bicubic filter. Cells that do not fill a block are cut off.", "--shrink")
@click.option("--blur", type=Psf(), metavar="FILE|SPEC", help="Blur, with what --psf of deblur takes.")
@click.option("--sigma", type=Number(), default=0, help="Noise of this level, in the file's units.")
@click.option(
    "--noise",
    type=click.Choice(["gaussian", "camera", "rician", "varying", "speckle"]),
    help="The kind of --sigma.  [default: gaussian]",
)
@click.option("--looks", type=Number(positive=True), help="The looks of --noise speckle.  [default: 4]")
@click.option(
    "--grain", type=Number(high=32), default=0, metavar="PIXELS", help="Spread the noise into grains so wide."
)
@click.option("--bayer", type=click.Choice(PATTERNS, case_sensitive=False), help="Turn RGB into a raw mosaic first.")
@click.option("--stripes", type=click.Choice(list(AXES)), help="Give each of these an offset, of deviation --sigma.")
@click.option("--jpeg", type=Number(kind=int, low=1, high=100), metavar="QUALITY", help="Compress, and decode again.")
@click.option("--poisson", type=Number(positive=True), metavar="GAIN", help="Poisson noise, at GAIN units a photon.")
@click.option("--salt-pepper", type=SHARE, default=0, metavar="SHARE", help="Turn this share of values black or white.")
@click.option("--scratches", type=SHARE, default=0, metavar="SHARE", help="Scratch this share of the pixels.")
@click.option("--text", type=SHARE, default=0, metavar="SHARE", help="Cover this share with text.")
@click.option("--blocks", type=SHARE, default=0, metavar="SHARE", help="Cover this share with blocks.")
@click.option("--missing", type=SHARE, default=0, metavar="SHARE", help="Lose this share of the pixels at random.")
@click.option("--wear", type=Number(high=100), default=0, metavar="AMOUNT", help="Dust, hairs and creases; 1 is usual.")
@click.option("--mask", "--mask-out", type=PATH, help="Where to write the holes' mask.  [default: OUT.mask.png]")
@click.option("--contours", type=Number(positive=True), metavar="INTERVAL", help="Write level lines as GeoJSON.")
@click.option("--base", type=Number(low=-math.inf), default=0, help="One of the contours' levels.  [default: 0]")
@click.option("--samples", type=SHARE, metavar="SHARE", help="Write this share of the cells as CSV points.")
@click.option("--seed", type=Number(kind=int), default=0, metavar="N", help="The random seed.  [default: 0]")
@shared.channel_axis
@shared.variable
@shared.encoding
@click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
def command(source: Path, output: Path, **options: Any) -> None:
    """Make test inputs from a clean image. The same seed gives the same result.

    Floating-point output is not clipped: ask for it with --dtype float32, or write .npy.

    \b
    Examples:
      tvrestore degrade clean.png -o noisy.png --sigma 25 --seed 1
      tvrestore degrade clean.png -o high-iso.png --noise camera --jpeg 90
      tvrestore degrade clean.png -o small.png --shrink 2 --jpeg 60
      tvrestore degrade clean.png -o noisy.tif --poisson 4 --dtype float32
      tvrestore degrade clean.png -o radar.tif --noise speckle --grain 2
      tvrestore degrade clean.png -o scratched.png --scratches 0.05 --mask mask.png
      tvrestore degrade dem.tif -o contours.geojson --contours 50
    """
    display.show_messages(options["quiet"])
    if options["contours"] or options["samples"]:
        suffixes = (".geojson", ".json") if options["contours"] else (".csv",)
        if any(options[name] for name in (*HOLES, *NOISES[1:], *(("samples", "sigma") if options["contours"] else ()))):
            raise ParameterError("--contours goes alone, and --samples only with --sigma")
        if output != io.STREAM and output.suffix.lower() not in suffixes:
            raise ParameterError(f"{output}: name the output {suffixes[0]}")
        guard([source], [(output, None)])
        with about(source):
            return degrading.thin_out(io.read(source), output, shared.gathered(degrading.Damage, options))
    if options["looks"] and options["noise"] != "speckle":
        raise ParameterError("--looks goes with --noise speckle")
    has_spreadable = options["sigma"] or options["poisson"] or options["noise"] == "speckle"
    if options["grain"] and (options["noise"] == "camera" or not has_spreadable):
        raise ParameterError("--grain goes with --sigma, --poisson or --noise speckle; a camera makes its own grain")
    if (options["noise"] in ("gaussian", "rician", "varying") or options["stripes"]) and not options["sigma"]:
        raise ParameterError("that noise needs a level, such as --sigma 25")
    if not any(options[name] for name in (*NOISES, *HOLES)):
        raise ParameterError("nothing to do: give some damage, such as --sigma 25 or --scratches 0.05")
    if any(options[name] for name in HOLES) != (options["mask"] is not None):
        if options["mask"] or output == io.STREAM:
            raise ParameterError("--mask names the mask written for --scratches, --text, --blocks, --missing or --wear")
        options["mask"] = output.with_name(f"{formats.split_name(output)[0]}.mask.png")
    guard(
        [source, options["blur"] if isinstance(options["blur"], Path) else None],
        [(output, None), (options["mask"], None)],
    )
    with about(source):
        picture = files.load(source, shared.channel_axis_of(options), options["variable"])
        degrading.degrade(picture, output, shared.gathered(degrading.Damage, options))
