"""tvrestore compare."""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click

from .. import noise, registry, threads
from ..atomic import write_text
from ..compare import cases, contest, entries
from ..compare.baselines import BASELINES
from ..compare.entries import Entry
from ..compare.standings import SCORES, Conditions, Standing, means
from ..errors import ParameterError
from ..io import formats
from ..io.tables import records
from ..jobs import batch, paths
from ..jobs.guard import check_writable, guard
from ..jobs.holes import Masking
from ..jobs.surface import sites
from ..jobs.surface.inputs import about, is_sparse
from ..tasks.request import Request
from . import FAILED, display
from . import options as shared
from .sections import Sectioned
from .types import PATH, Number

OUTPUTS = ("report", "figure", "plot", "csv", "save_config")
ONLY_FOR = {
    "noise": ("denoise", "deblur", "enlarge"),
    "scale": ("enlarge",),
    "bayer": ("denoise",),
    "labels": ("inpaint",),
    "wrap": ("inpaint", "reconstruct"),
}
Source = tuple[str, Path, Callable[[], cases.Case]]
Table = tuple[str, list[Standing]]


class Shown(NamedTuple):
    """The first input that could be read, which pictures show. `key` names the score that ranks."""

    gallery: Any
    source: str
    rows: list[Standing]
    key: str


@click.command("compare", cls=Sectioned)
@shared.inputs
@shared.scoring
@click.option(
    "-m",
    "--method",
    "methods",
    multiple=True,
    metavar="NAME[:KEY=VALUE,...]",
    help="A method with any settings, or a baseline such as skimage-tv; repeatable.  [default: a short list]",
)
@click.option("--all", "everything", is_flag=True, help="Run every method that suits the input.")
@click.option("--baselines", is_flag=True, help="Add scikit-image's methods.")
@click.option("--result", "results", multiple=True, type=PATH, help="Score another tool's output; repeatable.")
@click.option("--add-noise", type=Number(positive=True), metavar="S", help="Take INPUT as clean, and add this noise.")
@click.option("--seed", type=Number(kind=int), default=0, metavar="N", help="For --add-noise.  [default: 0]")
@click.option("--sigma", type=Number(), help="Tell every method the noise level.  [default: estimated]")
@click.option("--noise", type=click.Choice(noise.NAMES), help="Tell every method the kind of noise.  [default: auto]")
@shared.bayer
@click.option("--sweep", metavar="NAME=FROM:TO:STEPS", help="Try a range of one parameter.")
@click.option("--report", type=PATH, help="Write one self-contained HTML page.")
@click.option("--figure", type=PATH, help="Write a montage; with --sweep and no --plot, the sweep's plot.")
@click.option("--plot", type=PATH, help="Plot quality against the swept parameter.")
@click.option("--csv", type=PATH, help="Write the table as CSV.")
@click.option("--save-config", type=PATH, help="Write the winner as a file for --config.")
@shared.psf
@shared.scale("Compare enlarging by this factor. With no --reference, INPUT is reduced first.")
@shared.masking
@shared.labels
@shared.wrap
@shared.siting
@shared.stopping
@shared.volumes
@shared.channel_axis
@shared.recursive
@shared.reporting
def command(**options: Any) -> int:
    """Rank methods on an image, a folder, or contours and points.

    With a mask it compares fills, with --psf deblurring, with --scale enlarging, and with contours or
    points, surfaces.
    Otherwise it compares denoisers: against --reference, or without one by an estimate of the error (SURE).

    \b
    Examples:
      tvrestore compare noisy.png --reference clean.png --report report.html
      tvrestore compare clean.png --add-noise 25 -m rof -m tv-stokes:solver=dual,delta=15
      tvrestore compare noisy.png -m rof --sweep weight=5:40:8 --plot sweep.png --save-config best.toml
    """
    display.show_messages(options["quiet"])
    masked = options["mask"] or options["mask_color"]
    task = "reconstruct" if any(map(is_sparse, options["inputs"])) else "inpaint" if masked else "denoise"
    if options["psf"] and task != "denoise":
        raise ParameterError("--psf compares the deblurring of images, and goes with no mask or points")
    task = "deblur" if options["psf"] else "enlarge" if options["scale"] and task == "denoise" else task
    for name, tasks in ONLY_FOR.items():
        if options[name] and task not in tasks:
            raise ParameterError(f"--{name} is for comparing {' or '.join(tasks)}, and these inputs compare {task}")
    swept, chosen = _entries(task, options)
    parts = {"request": Request, "masking": Masking, "siting": sites.Siting}
    conditions = shared.gathered(
        Conditions, options, **{name: shared.gathered(kind, options) for name, kind in parts.items()}
    )
    sources = _sources(task, conditions, options)
    with threads.limit(options["jobs"]):
        tables, shown = _hold(sources, chosen, options)
    rows = [row for _, table in tables for row in table]
    if shown and len(tables) > 1:
        tables.append((f"Means over {len(tables)} images", means(rows, shown.key)))
    try:  # the files come first, since whoever reads standard output may stop early
        if options["csv"]:
            records.write_csv(options["csv"], [row.record() for _, table in tables for row in table])
        if shown:
            _draw(tables, shown, swept, chosen, options)
        if shown and options["save_config"]:
            write_text(options["save_config"], contest.config_text(tables[-1][1], chosen, conditions.request, task))
    finally:
        _print(tables, options)
    return FAILED if any(row.error for row in rows) else 0


def _entries(task: str, options: dict[str, Any]) -> tuple[str | None, list[Entry]]:
    """The swept parameter, if any, and every entry."""
    if options["add_noise"] and (options["reference"] or options["results"] or task == "reconstruct"):
        raise ParameterError("--add-noise makes its own test from a clean image; leave out --reference and --result")
    if options["plot"] and not options["sweep"]:
        raise ParameterError("--plot draws a --sweep; for convergence curves, see --report")
    if options["report"] and formats.named(options["report"]):
        raise ParameterError("--report writes HTML; for a picture, give --figure")
    names = [*options["methods"], *(registry.names(task) if options["everything"] else ())]
    if not names and (options["sweep"] or not options["results"]):
        names = list(entries.SHORT_LISTS[task][: 1 if options["sweep"] else None])
    swept = None
    chosen = [entries.parse(task, text) for text in dict.fromkeys(names)]
    if options["sweep"]:
        swept, chosen = entries.swept(task, chosen, options["sweep"])
    chosen += [entries.parse(task, name) for name in BASELINES[task] if options["baselines"] and name not in names]
    # A folder called "input" must not be taken for the input's own panel.
    labels = {
        path: f"./{path}" if str(path) in ("input", "reference", *names) else str(path) for path in options["results"]
    }
    return swept, chosen + [Entry(label, "result", path=path) for path, label in labels.items()]


def _sources(task: str, conditions: Conditions, options: dict[str, Any]) -> list[Source]:
    """Each input with its name and a way to load it, once no output is found to overwrite one."""
    beside = {role: options[role] for role in ("reference", "mask") if options[role]}
    inputs = options["inputs"]
    others = [*beside.values(), *options["results"]]
    read = [*inputs, *others, options["like"], options["psf"] if isinstance(options["psf"], Path) else None]
    found: list[Source] = []
    if task == "reconstruct":
        found.append((str(inputs[0]), Path(inputs[0].name), partial(cases.Reconstruction, inputs, conditions)))
    else:
        kind = {one.task: one for one in (cases.Denoising, cases.Inpainting, cases.Deblurring, cases.Enlarging)}[task]
        companions = {other: paths.Companions(other) for other in others}
        for path, name in paths.expand(inputs, options["recursive"], others):
            matched = {other: given.match(name) for other, given in companions.items()}
            job = paths.Job(path, path, companions={role: matched[other] for role, other in beside.items()})
            read += [path, *matched.values()]
            found.append((str(path), name, partial(kind, job, conditions)))
    guard(read, [(options[name], None) for name in OUTPUTS])
    check_writable(*(options[name] for name in OUTPUTS))
    return found


def _hold(sources: list[Source], chosen: list[Entry], options: dict[str, Any]) -> tuple[list[Table], Shown | None]:
    """A ranked table for each input. Methods that were not named run only where they suit it."""
    tables: list[Table] = []
    shown = None
    with display.progress(len(sources) * len(chosen), options["quiet"]) as (_, tick):
        for source, name, load in sources:
            try:
                with about(Path(source)):
                    case = load()
                    contest.warn_of_estimates(case, chosen)
            except Exception as error:
                # Both `about` and the reader may have named the file already.
                message = batch.explain(error).removeprefix(f"{source}: ").removeprefix(f"{source}: ")
                tables.append((source, [Standing(source, error=f"{source}: {message}")]))
                continue
            gallery = _gallery(case) if (options["report"] or options["figure"]) and not shown else None
            apt = [entry for entry in chosen if entry.label in options["methods"] or _suits(case, entry)]
            rows = contest.hold(case, source, name, apt, gallery and gallery.add, tick)
            tables.append((source, rows))
            shown = shown or Shown(gallery, source, rows, case.ranked_by)
    return tables, shown


def _suits(case: cases.Case, entry: Entry) -> bool:
    if entry.kind != "method":
        return True
    if isinstance(case, cases.Reconstruction):
        return entry.method != "tv-h1-curl-free" or len(case.site.data.vectors) > 0
    return case.dims in registry.get(case.task, entry.method).dims


def _gallery(case: cases.Case) -> Any:
    from ..report.views import Gallery

    return Gallery(case.given, case.truth, case.task == "reconstruct", getattr(case, "hole", None))


def _print(tables: Sequence[Table], options: dict[str, Any]) -> None:
    for caption, standings in tables:
        rows = [standing.record() for standing in standings]
        for row in rows:
            if "error" in row:
                display.error(row["error"])
            if options["json"]:
                display.say(records.json_line(row))
        columns = [name for name in (*SCORES, "seconds", "iterations", "converged") if any(name in row for row in rows)]
        if columns and not options["json"] and not options["quiet"]:
            estimated = " (no reference: ranked by SURE, an estimate)" if "estimated_psnr" in columns else ""
            display.say(f"{caption}{estimated}")
            labels = [row["label"] + ("" if row["kind"] == "method" else f" ({row['kind']})") for row in rows]
            cells = [
                [row["rank"] or ("failed" if "error" in row else "-"), label, *map(row.get, columns)]
                for row, label in zip(rows, labels)
            ]
            display.table(("rank", "method", *columns), cells, sys.stdout)
            display.say("")


def _draw(tables: list[Table], shown: Shown, swept: str | None, chosen: list[Entry], options: dict[str, Any]) -> None:
    if not any(options[name] for name in ("report", "figure", "plot")):
        return
    from ..report import montage, page, plots

    gallery, pictured, rows, key = shown
    scores = {row.label: getattr(row.scores, key) for row in tables[-1][1]}
    curves = dict[str, list]()
    for entry in chosen:
        if swept in entry.settings and scores.get(entry.label) is not None:
            method = entry.label.rpartition(f"{swept}=")[0][:-1]
            curves.setdefault(method, []).append((entry.settings[str(swept)], scores[entry.label]))
    plot = swept and (options["plot"] or options["figure"])
    if plot:
        plots.save(montage.sweep(curves, str(swept), key), plot)
    if options["figure"] and options["figure"] != plot:
        plots.save(montage.montage(gallery, [row.record() for row in rows], key), options["figure"])
    if options["report"]:
        ordered = [
            (caption, [row.record() for row in table])
            for caption, table in (tables[-1], *tables[:-1])
            if table[0].label
        ]
        title = ", ".join(map(str, options["inputs"]))
        sweep = {"name": swept, "curves": curves} if swept else None
        page.write(options["report"], title, ordered, key, gallery, pictured, sweep)
