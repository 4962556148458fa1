"""Tables of numbers as spreadsheets save them, for signals and for points.

Cells are found by their place in the text, so that a table can be written back with every other
character as it was typed.
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..errors import InputError, unknown

SUFFIXES = (".csv", ".tsv", ".txt", ".xyz", ".dat", ".tab")
MISSING = {"", "-", "na", "n/a", "nan", "-nan", "null", "none", "#n/a", "#num!", "#div/0!", "#value!", "inf", "-inf"}
_MARKS = [("\ufeff".encode(name), name) for name in ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")]
_SPACES = " '’\u00a0\u202f"


def _pattern(point: str, group: str) -> re.Pattern:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+|\d+)"
    return re.compile(rf"[-+−]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+−]?\d+)?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def decode_text(content: bytes) -> tuple[str, str, bytes]:
    """The text, its encoding, and its byte-order mark."""
    mark, encoding = next((pair for pair in _MARKS if content.startswith(pair[0])), (b"", "utf-8"))
    if not mark and (head := content[:400]).count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content[len(mark) :].decode(encoding), encoding, mark
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or mark:
            raise InputError(f"the text is not valid {encoding}") from error
    # Some code page. Numbers are the same in all of them, and either of these gives the bytes back.
    encoding = "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", content) else "cp1252"
    return content.decode(encoding), encoding, b""


class Cell(NamedTuple):
    """A cell's text without quotes or padding, and where that text starts."""

    text: str
    start: int


class Row(NamedTuple):
    """A row that is not blank, and the number of its line."""

    line: int
    cells: list[Cell]


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that hold something, comments apart. A space as the delimiter stands for any run of blanks."""
    stops, pad = (" \\t", " \\t") if delimiter == " " else (re.escape(delimiter), " " if delimiter == "\t" else " \\t")
    cell = re.compile(rf'[{pad}]*(?:"((?:[^"]|"")*)"[{pad}]*?(?=[{stops}\r\n]|\Z)|([^{stops}\r\n]*))(\r\n|.|\Z)', re.S)
    cells, line = [], 1
    for match in cell.finditer(text):
        group = 1 if match[1] is not None else 2
        raw, end = match[group], match[3]
        if raw or delimiter != " ":
            cells.append(Cell(raw.strip(), match.start(group) + len(raw) - len(raw.lstrip())))
        if end in ("", "\n", "\r", "\r\n"):
            if any(c.text.strip("\x1a") for c in cells) and not re.match(r"#(?![A-Z/0]+[!A]$)|sep=", cells[0].text):
                yield Row(line, cells)
            cells, line = [], line + 1
        line += raw.count("\n")


def _is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def _width(row: Row) -> int:
    return max(k + 1 for k, cell in enumerate(row.cells) if cell.text)


def _find_delimiter(text: str, decimal: str | None) -> str:
    if declared := re.match(r'"?sep=(.)', text):
        return declared[1]
    shares = {}
    for delimiter in "\t;|, ":
        rows = list(itertools.islice(_rows(text, delimiter), 200))
        split = [row for row in rows if len(row.cells) > 1 and any(_is_number(cell.text) for cell in row.cells)]
        if len(split) >= max(1, (len(rows) - 3) / 2):
            if delimiter not in ", ":
                return delimiter
            shares[delimiter] = np.mean([_is_number(cell.text) for row in split for cell in row.cells])
    rows = list(itertools.islice(_rows(text, "\t"), 200))
    lines = [row.cells[0].text for row in rows]
    paired = [bool(re.fullmatch(r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?", line)) for line in lines]
    if "," in shares and any(paired) and all(paired[paired.index(True) :]) and decimal != ".":
        first = paired.index(True)  # every row is like 1,5: one number, or two?
        if decimal == "," or (first and "," not in lines[first - 1]):
            return ";"
        if not first:
            raise InputError(
                f"line {rows[0].line}: '{lines[0]}' may be one number with a decimal comma, or two columns; "
                "add a header, or give --decimal , or --delimiter ,"
            )
    if "," in shares and (shares.get(" ", 0) < 1 or shares[","] == 1 or ", " in lines[-1]):
        return ","
    return " " if " " in shares else ";"


@dataclass(frozen=True)
class Table:
    """A table's text and its dialect. `names` are the header's cells, or numbers from 1 if it has none."""

    text: str
    encoding: str
    mark: bytes
    delimiter: str
    decimal: str | None
    names: list[str]
    has_header: bool
    first: Row

    @cached_property
    def rows(self) -> list[Row]:
        """The rows of data, without a header that is repeated among them."""
        rows = itertools.dropwhile(lambda row: row.line < self.first.line, _rows(self.text, self.delimiter))
        kept = [row for row in rows if not self.has_header or [cell.text for cell in row.cells] != self.names]
        for row in kept:
            if self.has_header and _width(row) > len(self.names):
                raise InputError(
                    f"line {row.line} has {_width(row)} cells, and the header has {len(self.names)}; "
                    "if numbers have decimal commas, quote them or separate the cells by semicolons"
                )
        return kept

    def index(self, name: str) -> int:
        """The column with this name, in any letter case, or with this number counted from 1."""
        for fold in (str, str.casefold):
            found = [k for k, own in enumerate(self.names) if fold(own) == fold(name.strip())]
            if len(found) > 1:
                raise InputError(f"{len(found)} columns are named '{name}'; give the column's number instead")
            if found:
                return found[0]
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        raise InputError(str(unknown("column", name, self.names)))

    def _cells(self, column: int) -> Iterator[tuple[int, Cell]]:
        return ((row.line, row.cells[column] if column < len(row.cells) else Cell("", 0)) for row in self.rows)

    def is_numeric(self, column: int) -> bool:
        """Whether most of what a column holds is numbers."""
        texts = [cell.text for _, cell in itertools.islice(self._cells(column), 1000)]
        return 2 * sum(map(_is_number, texts)) > sum(text.lower() not in MISSING for text in texts)

    def point(self, column: int) -> str:
        """A column's decimal mark, from its own numbers or else from the other columns'."""
        if self.decimal:
            return self.decimal
        for columns in ([column], range(len(self.names))):
            for k in columns:
                for _, cell in self._cells(k):
                    fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell.text)]
                    if len(fits) == 1:
                        return fits[0]
        for line, cell in self._cells(column):
            if "," in cell.text and _is_number(cell.text):
                raise InputError(
                    f"line {line}: the comma in '{cell.text}' may mark decimals or thousands; "
                    "give --decimal , or --decimal ."
                )
        return "."

    @cached_property
    def _plain(self) -> ndarray | None:
        """The whole table at NumPy's speed, if it is large and holds nothing but plain numbers."""
        if len(self.text) < 1 << 20 or self.decimal == ",":
            return None
        try:
            lines = self.text[self.text.rfind("\n", 0, self.first.cells[0].start) + 1 :].splitlines()
            values = np.loadtxt(lines, delimiter=self.delimiter.strip(" ") or None, ndmin=2)
        except ValueError:
            return None
        return values if values.shape[1] == len(self.names) else None

    def numbers(self, column: int) -> ndarray:
        """A column's values, with NaN for empty cells."""
        if self._plain is not None:
            return self._plain[:, column]
        point, values = self.point(column), []
        clean = str.maketrans({point: ".", "−": "-"} | dict.fromkeys(_SPACES + ".,".replace(point, ""), ""))
        for line, cell in self._cells(column):
            if _NUMBER[point].fullmatch(cell.text):
                values.append(float(cell.text.translate(clean)))
            elif cell.text.lower() in MISSING:
                values.append(math.nan)
            else:
                raise InputError(
                    f"line {line}: '{cell.text[:40]}' in column '{self.names[column]}' is not a number "
                    f"with the decimal mark '{point}'; correct it, or leave the cell empty"
                )
        return np.array(values)

    def replaced(self, columns: Mapping[int, ndarray]) -> bytes:
        """The file with new values in some columns. Empty and unchanged cells stay as typed."""
        edits = []
        for column, values in columns.items():
            point, old = self.point(column), self.numbers(column)
            finite = old[np.isfinite(old)]
            # Enough digits for six of the signal's variation, however large its offset.
            size = np.abs(finite).max(initial=0)
            spread = np.ptp(finite) if finite.size else 0
            digits = min(17, 7 + (math.ceil(math.log10(size / spread)) if 0 < spread < size else 0))
            for (_, cell), before, after in zip(self._cells(column), old, values):
                if math.isfinite(before) and before != after:
                    text = f"{after:.{digits}g}".replace(".", point)
                    if self.delimiter in text and self.text[cell.start - 1] != '"':
                        text = f'"{text}"'
                    edits.append((cell.start, cell.start + len(cell.text), text))
        pieces, place = [], 0
        for start, end, text in sorted(edits):
            pieces += [self.text[place:start], text]
            place = end
        return self.mark + "".join([*pieces, self.text[place:]]).encode(self.encoding)


def parse(content: bytes, delimiter: str | None = None, decimal: str | None = None) -> Table:
    """Find a table's encoding, delimiter and header. Titles above the header are passed over."""
    text, encoding, mark = decode_text(content)
    if "\0" in text[:4000]:
        raise InputError("it is not a text table")
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    delimiter = delimiter or _find_delimiter(text, decimal)
    rows = list(itertools.islice(_rows(text, delimiter), 300))
    numeric = [frozenset(k for k, cell in enumerate(row.cells) if _is_number(cell.text)) for row in rows]
    if not any(numeric):
        raise InputError("the file is empty" if not rows else "it has no rows of numbers")
    usual = Counter(found for found in numeric if found).most_common(1)[0][0]
    width = Counter(len(row.cells) for row, found in zip(rows, numeric) if found == usual).most_common(1)[0][0]

    def is_data(row: Row, found: frozenset[int]) -> bool:
        blank = {k for k, cell in enumerate(row.cells) if cell.text.lower() in MISSING}
        return bool(found) and usual <= found | blank

    start = next(k for k, (row, found) in enumerate(zip(rows, numeric)) if is_data(row, found))
    above = [k for k in range(start) if _width(rows[k]) > max(usual)]
    while len(above) > 1 and numeric[above[-1]] & usual and len(rows[above[-2]].cells) >= width:
        start = above.pop()  # data with a damaged cell, which `numbers` will report
    while len(above) > 1 and all(re.fullmatch(r"|-|[\[(].*[\])]", cell.text) for cell in rows[above[-1]].cells):
        above.pop()  # a row of units under the header
    if start and not above and _width(rows[start - 1]) > 1:
        above = [start - 1]  # too short for the data, which `rows` will report
    names = [cell.text for cell in rows[above[-1]].cells] if above else [str(k + 1) for k in range(width)]
    return Table(text, encoding, mark, delimiter, decimal, names, bool(above), rows[start])
