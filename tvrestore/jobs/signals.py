"""Denoise the columns of a table."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy import ndarray

from .. import io
from ..api.denoise import denoise
from ..errors import InputError, listed
from ..io import formats
from ..io.tables import table as tables
from ..metrics import peak_of
from . import files, finishing
from .batch import Turn
from .outcome import Outcome
from .paths import Job
from .settings import Settings

TIMES = re.compile(r"year|yr|yyyy|month|mon?|week|day|doy|dd|hour|hr|hh|minute|second|date|time(stamp)?|epoch", re.I)
log = logging.getLogger("tvrestore")


@dataclass(frozen=True)
class Columns:
    """The columns of a table to smooth, and its dialect where that is given."""

    column: tuple[str, ...] = ()
    delimiter: str | None = None
    decimal: str | None = None


def is_table(path: Path, own: Columns) -> bool:
    """Whether an input is a table: by its name, if its content is no image. On standard input, by --column."""
    if path == io.STREAM:
        return bool(own.column)
    inner = Path(path.stem) if path.suffix.lower() in tables.PACKED else path
    if inner.suffix.lower() not in tables.SUFFIXES and not own.column:
        return False
    return not path.is_file() or formats.format_of(path) is None


def read_table(path: Path, own: Columns) -> tables.Table:
    """A table, in the dialect that the options give, or else in its own."""
    with io.opened(path) as file:
        return tables.parse(file.read(), own.delimiter, own.decimal)


def _is_clock(values: ndarray) -> bool:
    """Whether a column only rises or falls, or counts up and starts again as the parts of a date do."""
    steps = np.diff(values[np.isfinite(values)])
    if not (steps < 0).any() or not (steps > 0).any():
        return True
    rises = np.unique(steps[steps > 0])
    return not (steps % 1).any() and len(rises) == 1 and (steps[steps < 0] < -2 * rises[0]).all()


def chosen_columns(table: tables.Table, names: Sequence[str]) -> list[int]:
    """The columns named, or else all that hold numbers, but for leading clocks and the parts of a date."""
    named = list(dict.fromkeys(map(table.index, names)))
    if len(table.rows) < 2:
        raise InputError("it has only one row of numbers; a signal runs down a column, so transpose it")
    if named:
        return named
    numeric = [k for k in range(len(table.names)) if table.is_numeric(k)]
    if not numeric:
        raise InputError("it has no column of numbers")
    readings = [k for k in numeric if not TIMES.fullmatch(table.names[k])]
    if not readings:
        raise InputError("its only numbers are dates or times; --column names one to smooth all the same")
    while len(readings) > 1 and _is_clock(table.numbers(readings[0])):
        readings.pop(0)
    if len(numeric) > 1:
        log.info(f"smoothing column {listed(table.names[k] for k in readings)}; --column chooses others")
    return readings


def _readings(table: tables.Table, columns: Sequence[int]) -> dict[int, ndarray]:
    """Each column's values. A first row that may be a header, and a last row of sums, become gaps."""
    signals = {k: table.numbers(k).copy() for k in columns}

    def stands_out(values: ndarray) -> bool:
        rest = values[1:][np.isfinite(values[1:])]
        jitter = np.median(np.abs(np.diff(rest))) if len(rest) > 8 else 0
        return bool(jitter and values[0] % 1 == 0 and abs(values[0] - np.median(rest[:3])) > 10 * jitter)

    counts = [cell.text for cell in table.first.cells] == [str(k) for k in range(max(len(table.names), 2))]
    if not table.has_header and (
        (counts and len(columns) == len(table.names)) or all(map(stands_out, signals.values()))
    ):
        log.warning(f"the first row, line {table.first.line}, may be a header, so it stays as typed")
        for values in signals.values():
            values[0] = np.nan
    if tables.ends_in_sums(list(signals.values())):
        log.warning(f"line {table.line(-1)} holds the sums of the rows above it, so it stays as typed")
        for values in signals.values():
            values[-1] = np.nan
    return signals


def process(settings: Settings[Columns], job: Job, turn: Turn) -> Outcome:
    """Smooth each chosen column as a signal of its own, and leave the rest of the file as typed."""
    if job.format or settings.dtype:
        raise InputError("a table is written as a table; name the output .csv, and leave out --format and --dtype")
    if job.output.suffix.lower() in tables.PACKED:
        raise InputError("a compressed table is read but not written; name the output .csv")
    if "noise_plot" in job.extras:
        raise InputError("--noise-plot is for images and video; for a table, look at --residual")
    table = read_table(job.input, settings.own)
    signals = _readings(table, chosen_columns(table, settings.own.column))
    reference = None
    if "reference" in job.companions:
        try:
            clean = read_table(job.companions["reference"], settings.own)
            truth = np.stack([clean.numbers(clean.index(table.names[k])) for k in signals])
        except InputError as error:
            raise InputError(f"the reference {job.companions['reference']}: {error}") from error
        if truth.shape[1] != len(table.rows):
            raise InputError(f"the reference has {truth.shape[1]} rows, but the table has {len(table.rows)}")
        reference = files.Reference(truth, settings.peak or peak_of(truth))
    with turn.solving:
        results = {
            k: denoise(signal, callback=turn.report, **settings.request.keywords()) for k, signal in signals.items()
        }
    each = list(results.values())
    columns = {table.names[k]: {"params": one.params, "sigma": one.sigma, **one.details} for k, one in results.items()}
    whole = replace(
        each[0],
        history=[record for result in each for record in result.history],
        iterations=sum(result.iterations for result in each),
        converged=all(result.converged for result in each),
        seconds=sum(result.seconds for result in each),
        details=each[0].details | {"columns": columns},
    )
    content = table.replaced({k: result.image for k, result in results.items()})

    def write() -> None:
        if path := job.extras.get("residual"):
            io.write_bytes(path, table.replaced({k: signals[k] - result.image for k, result in results.items()}))
        io.write_bytes(job.output, content)

    outcome = finishing.conclude(job, settings, whole, write)
    after, before = np.stack([result.image for result in each]), np.stack(list(signals.values()))
    return replace(outcome, scores=reference.scores(after, before)) if reference else outcome
