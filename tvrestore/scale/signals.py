"""Denoise the columns of a table."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import io
from ..api.denoise import denoise
from ..errors import InputError
from ..io import formats
from ..io import table as tables
from ..quality.metrics import peak_of
from . import files
from .batch import Row, Turn
from .jobs import Job


def is_table(path: Path, own: dict) -> bool:
    """Whether an input is a table: by its name, if its content is no image. On standard input, by --column."""
    if path == io.STREAM:
        return bool(own.get("column"))
    if path.suffix.lower() not in tables.SUFFIXES and not own.get("column"):
        return False
    return not path.is_file() or formats.format_of(path) is None


def read_table(path: Path, own: dict) -> tables.Table:
    """A table, in the dialect that the options give, or else in its own."""
    with io.opened(path) as file:
        return tables.parse(file.read(), own.get("delimiter"), own.get("decimal"))


def chosen_columns(table: tables.Table, names: Sequence[str]) -> list[int]:
    """The columns named, or else all that hold numbers, but for a first one that only counts up or down."""
    if names:
        return list(dict.fromkeys(map(table.index, names)))
    numeric = [k for k in range(len(table.names)) if table.is_numeric(k)]
    if len(numeric) > 1:
        steps = np.diff(table.numbers(numeric[0]))
        numeric = numeric[1:] if not (steps < 0).any() or not (steps > 0).any() else numeric
        listed = ", ".join(table.names[k] for k in numeric)
        logging.getLogger("tvrestore").info(f"smoothing column {listed}; --column chooses others")
    if not numeric:
        raise InputError("it has no column of numbers")
    return numeric


def process(settings: files.Settings, job: Job, turn: Turn) -> Row:
    """Smooth each chosen column as a signal of its own, and leave the rest of the file as typed."""
    if job.format or settings.dtype:
        raise InputError("a table is written as a table; name the output .csv, and leave out --format and --dtype")
    table = read_table(job.input, settings.own)
    signals = {k: table.numbers(k) for k in chosen_columns(table, settings.own["column"])}
    reference = None
    if "reference" in job.companions:
        try:
            clean = read_table(job.companions["reference"], settings.own)
            columns = np.stack([clean.numbers(clean.index(table.names[k])) for k in signals])
        except InputError as error:
            raise InputError(f"the reference {job.companions['reference']}: {error}") from error
        if columns.shape[1] != len(table.rows):
            raise InputError(f"the reference has {columns.shape[1]} rows, but the table has {len(table.rows)}")
        reference = files.Reference(columns, settings.peak or peak_of(columns))
    with turn.solving:
        results = {k: denoise(signal, callback=turn.report, **settings.call) for k, signal in signals.items()}
    each = list(results.values())
    whole = replace(
        each[0],
        history=[record for result in each for record in result.history],
        iterations=sum(result.iterations for result in each),
        converged=all(result.converged for result in each),
        seconds=sum(result.seconds for result in each),
    )
    content = table.replaced({k: result.image for k, result in results.items()})
    row = files.conclude(job, whole, settings, lambda: io.write_bytes(job.output, content))
    row["columns"] = {table.names[k]: {"params": r.params, "sigma": r.sigma, **r.details} for k, r in results.items()}
    if reference:
        row |= reference.scores(np.stack([result.image for result in each]), np.stack(list(signals.values())))
    return row
