"""The options that several subcommands share."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import click

from .. import registry
from ..io.convert import DTYPES
from ..noise.bayer import PATTERNS
from .types import COUNT, PATH, WRITTEN, Axis, Bytes, Colour, Format, Number, Psf

Options = TypeVar("Options")
Decorator = Callable[[Callable], Callable]


def together(*decorators: Decorator) -> Decorator:
    """Several option decorators as one, shown in this order."""

    def apply(function: Callable) -> Callable:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def gathered(kind: type[Options], options: Mapping[str, Any], **more: Any) -> Options:
    """A dataclass, from the options that are named like its fields."""
    known = {**options, "channel_axis": None} if options.get("channel_axis") == "none" else options
    return kind(**{name: known[name] for name in kind.__dataclass_fields__ if name in known} | more)  # type: ignore[attr-defined]


def channel_axis_of(options: dict[str, Any]) -> Any:
    """`--channel-axis` as the API takes it."""
    return None if options["channel_axis"] == "none" else options["channel_axis"]


PRESETS_OFFERED = {"denoise": ", or a preset such as best, fast, photograph or microscopy"}


def _complete_presets(context: click.Context, option: click.Parameter, typed: str) -> list[Any]:
    from click.shell_completion import CompletionItem

    from .config import presets

    own = presets() if context.command.name in PRESETS_OFFERED else []
    return [name for name in own if name.startswith(typed)] or [CompletionItem(typed, type="file")]


def model(task: str) -> Decorator:
    """The options that choose and set up a method."""
    default = "see above" if task == "reconstruct" else registry.DEFAULTS[task]
    return together(
        click.option(
            "-m",
            "--method",
            metavar="NAME",
            shell_complete=lambda context, option, typed: [n for n in registry.names(task) if n.startswith(typed)],
            help=f"A name from 'tvrestore methods'.  [default: {default}]",
        ),
        click.option(
            "-p",
            "--param",
            multiple=True,
            metavar="NAME=VALUE",
            help="A parameter of the method, in the file's units. The others are chosen automatically.",
        ),
        click.option("--solver", metavar="NAME", help="One of the method's solvers."),
        stopping,
        click.option(
            "--config",
            metavar="FILE|PRESET",
            shell_complete=_complete_presets,
            help=f"A TOML file{PRESETS_OFFERED.get(task, '')}. Flags win over it.",
        ),
    )


def _whole(context: click.Context, option: click.Parameter, numbers: list[float] | None) -> list[float] | None:
    if any(number % 1 for number in numbers or ()):
        raise click.BadParameter("each factor must be a whole number")
    return numbers


def scale(help: str, name: str = "--scale") -> Decorator:
    return click.option(name, type=Number(kind=tuple, low=1, high=8), callback=_whole, metavar="N|Z,Y,X", help=help)


stopping = together(
    click.option("--tol", type=Number(), help="Stopping tolerance. 0 runs exactly --max-iter iterations."),
    click.option("--max-iter", type=COUNT, metavar="N", help="The most iterations of each step."),
)
channel_axis = click.option(
    "--channel-axis", type=Axis(), default="auto", metavar="N|none", help="The axis that holds channels."
)
encoding = together(
    click.option("--format", type=Format(), metavar="NAME", help=f"The format to write: {', '.join(WRITTEN)}."),
    click.option(
        "--dtype", type=click.Choice(DTYPES), metavar="TYPE", help="The type to write, such as uint8 or float32."
    ),
    click.option(
        "--quality",
        type=Number(kind=int, low=1, high=100),
        metavar="N",
        help="For JPEG and WebP.  [default: 95 or more]",
    ),
)
scoring = together(
    click.option("--reference", type=PATH, help="A clean version, to score against. It never steers the result."),
    click.option("--peak", type=Number(positive=True), help="The peak value for PSNR and SSIM."),
)
history = together(
    click.option("--log", type=PATH, help="Write the convergence history as CSV."),
    click.option("--plot", type=PATH, help="Plot the convergence history as PNG."),
)
reporting = together(
    click.option("--json", is_flag=True, help="Print one JSON object per line."),
    click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors."),
    click.option("--jobs", type=COUNT, metavar="N", help="The number of cores to use.  [default: all]"),
)
finishing = together(
    click.option("--skip-existing", is_flag=True, help="Leave outputs that exist, to resume earlier work."),
    click.option("--strict", is_flag=True, help="If a solver does not converge, write no output and exit with 3."),
)
inputs = click.argument("inputs", nargs=-1, required=True, type=PATH, metavar="INPUT...")
recursive = click.option("-r", "--recursive", is_flag=True, help="Enter subfolders too.")
output = click.option(
    "-o",
    "--output",
    type=click.Path(readable=False),
    help="A file, '-' for standard output, or a folder for several inputs.  [default: beside the input]",
)
psf = click.option(
    "--psf",
    type=Psf(),
    metavar="FILE|SPEC",
    help="The blur: an image or array, gaussian:S (or one S per axis), disc:R, or motion:LENGTH,DEGREES.",
)
variable = click.option("--variable", metavar="NAME", help="Which of a file's several images or variables to read.")
large = together(
    click.option(
        "--memory", type=Bytes(), help="Work in tiles to stay within this, such as 2GB.  [default: 60% of what is free]"
    ),
    click.option(
        "--scheduler",
        metavar="ADDRESS|local",
        help="Spread the files, or the tiles of a Zarr array or a surface, over Dask workers.",
    ),
)
files = together(
    channel_axis,
    variable,
    encoding,
    scoring,
    history,
    click.option("--summary", type=PATH, help="Write a CSV file with a row per input."),
    recursive,
    click.option("--in-place", is_flag=True, help="Allow the input to be overwritten; do so if there is no -o."),
    large,
    finishing,
    reporting,
)
volumes = together(
    click.option(
        "--spacing",
        type=Number(kind=tuple, positive=True),
        metavar="Z,Y,X",
        help="The sides of a voxel.  [default: from the file, or equal]",
    ),
    click.option("--slicewise", is_flag=True, help="Treat a volume as separate images."),
)
masking = together(
    click.option("--mask", type=PATH, help="White marks the hole. In a batch: one file, or a folder matched by name."),
    click.option(
        "--mask-color", type=Colour(), help="The hole has this colour or value: a name, '#ff00ff', 255,0,255 or -9999."
    ),
    click.option("--mask-tolerance", type=Number(), help="Out of 255.  [default: 24, or 0 for deep grey data]"),
    click.option("--invert-mask", is_flag=True, help="Swap the hole and the known pixels."),
    click.option("--grow", type=Number(kind=int), metavar="N", help="Widen the hole by N pixels."),
)
column = click.option(
    "--column", multiple=True, metavar="NAME", help="A table's column to restore, by name or number; repeatable."
)
residual = click.option("--residual", type=PATH, help="Write what was removed: the input less the output.")
bayer = click.option(
    "--bayer", type=click.Choice(PATTERNS, case_sensitive=False), help="The input is a raw mosaic with this order."
)
labels = click.option("--labels", is_flag=True, help="The values are class codes: fill with those, and keep a palette.")
wrap = click.option("--wrap", is_flag=True, help="The left and right edges meet, as on a global grid.")
period = click.option(
    "--period", type=Number(positive=True), help="The values are angles that repeat after this, such as 360."
)
dialect = together(
    click.option(
        "--delimiter",
        type=click.Choice([",", ";", "|", "tab", "space"]),
        metavar="MARK",
        help="A table's separator: ',', ';', '|', tab or space.  [default: detected]",
    ),
    click.option(
        "--decimal",
        type=click.Choice([".", ","]),
        metavar="MARK",
        help="A table's decimal mark: '.' or ','.  [default: detected]",
    ),
)
siting = together(
    click.option("--like", type=PATH, help="Use this raster's grid and coordinate system."),
    click.option("--cell", type=Number(positive=True), help="The side of a cell, in map units.  [default: chosen]"),
    click.option("--bounds", type=Number(low=-math.inf), nargs=4, metavar="W S E N", help="The grid's outer edges."),
    click.option(
        "--size", type=Number(kind=int, low=2), nargs=2, metavar="WIDTH HEIGHT", help="The grid's size in cells."
    ),
    click.option("--crs", metavar="EPSG:N", help="The grid's coordinate system, and that of inputs that name none."),
    click.option("--field", metavar="NAME", help="The attribute that holds heights.  [default: Z, or a usual name]"),
    click.option("--layer", metavar="NAME", help="The GeoPackage or DXF layer to read.  [default: all]"),
    click.option(
        "--classes",
        type=Number(kind=tuple, high=255),
        metavar="N,...",
        help="Of a LAS file.  [default: ground and water]",
    ),
    click.option("--columns", metavar="X,Y,Z[,DX,DY]", help="A table's columns, by name or number."),
    dialect,
)
