"""Write results as strict JSON and as CSV that a spreadsheet can open safely."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from ...atomic import write_text
from ...result import Record


def plain(value: Any) -> Any:
    """A value made of JSON's types. A number that is not finite becomes None."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def json_line(row: Mapping[str, Any]) -> str:
    """One strict JSON object."""
    return json.dumps(plain(row), allow_nan=False)


class _AsWritten(str):
    """A cell of an earlier table, which is safe already."""


def read_csv(path: Path) -> list[dict[str, str]]:
    """The rows that `write_csv` wrote, to be written again. There are none if it cannot be read."""
    try:
        rows = (
            list(csv.DictReader(io.StringIO(path.read_text("utf-8-sig", "surrogateescape")))) if path.is_file() else []
        )
    except (OSError, csv.Error):
        return []
    return [{key: _AsWritten(cell) for key, cell in row.items() if key and cell} for row in rows]


def text_of(cell: str) -> str:
    """A cell of `read_csv`, without the apostrophe that keeps a spreadsheet from running it."""
    return cell[1:] if _cell(cell[1:]) == cell else str(cell)


def _cell(value: Any) -> Any:
    if isinstance(value, _AsWritten):
        return value
    value = plain(value)
    if isinstance(value, dict | list | bool):
        return json.dumps(value)
    if isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r")):
        return "'" + value  # a spreadsheet would run it as a formula
    return value


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]], columns: Sequence[str] = ()) -> None:
    """Write rows under the given columns, and then any others that they have."""
    rows = list(rows)
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys([*columns, *(key for row in rows for key in row)])))
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    write_text(path, text.getvalue())


def write_history(path: Path, history: Iterable[Record]) -> None:
    """Write a convergence log."""
    write_csv(path, map(asdict, history), [field.name for field in fields(Record)])
