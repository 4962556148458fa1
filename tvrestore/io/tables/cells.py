"""Split a table's text into rows and cells: its encoding, its delimiter, and what counts as a number."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...errors import InputError

MISSING = {"", "-", "na", "n/a", "nan", "-nan", "null", "none", "#n/a", "#num!", "#div/0!", "#value!", "inf", "-inf"}
_MARKS = [("\ufeff".encode(name), name) for name in ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")]
SPACES = " '’\u00a0\u202f"


def _pattern(point: str, group: str) -> re.Pattern:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group}{SPACES}]\d{{3}})+|\d+)"
    return re.compile(rf"[-+−]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+−]?\d+)?", re.ASCII)


NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def decode_text(content: bytes) -> tuple[str, str, bytes]:
    """The text, its encoding, and its byte-order mark."""
    mark, encoding = next((pair for pair in _MARKS if content.startswith(pair[0])), (b"", "utf-8"))
    if not mark and (head := content[:400]).count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return str(memoryview(content)[len(mark) :], encoding), encoding, mark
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
    """A row that is not blank, and the number of its line. A `comment` begins with a # that is not quoted."""

    line: int
    cells: list[Cell]
    comment: bool = False


def split_rows(text: str, delimiter: str, comments: bool = False) -> Iterator[Row]:
    """The rows that hold something, and if asked the comments. The delimiter ' ' stands for any run of blanks."""
    stops, pad = (" \\t", " \\t") if delimiter == " " else (re.escape(delimiter), " " if delimiter == "\t" else " \\t")
    cell = re.compile(
        rf'[{pad}]*(?:"((?:[^"]|"")*)"[{pad}]*?(?=[{stops}\r\n]|\Z)|([^{stops}\r\n]*))([\r\n]+|.|\Z)', re.S
    )
    cells = []
    line = 1
    for match in cell.finditer(text):
        group = 1 if match[1] is not None else 2
        raw = match[group]
        end = match[3]
        if raw or delimiter != " ":
            cells.append(Cell(raw.strip(), match.start(group) + len(raw) - len(raw.lstrip())))
        if end[:1] in ("", "\n", "\r"):
            if any(c.text.strip("\x1a") for c in cells) and not cells[0].text.startswith(("sep=", "```")):
                quoted = (
                    text[cells[0].start - 1 : cells[0].start] == '"' and len(cells) > 1 and " " not in cells[0].text
                )
                comment = bool(re.match(r"#(?![A-Z/0]+[!A]$)", cells[0].text)) and not quoted
                if comments or not comment:
                    yield Row(line, cells, comment)
            cells = []
            line += len(end) - end.count("\r\n")
        line += raw.count("\n")


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in NUMBER.values())


def used_width(row: Row) -> int:
    return max(k + 1 for k, cell in enumerate(row.cells) if cell.text)


def find_delimiter(text: str, decimal: str | None) -> str:
    if declared := re.match(r'"?sep=(.)', text):
        return declared[1]
    shares = {}
    for delimiter in "\t;|, ":
        rows = list(itertools.islice(split_rows(text, delimiter), 200))
        if len(rows) < 2:  # every point may have a name like #12
            rows = list(itertools.islice(split_rows(text, delimiter, comments=True), 200))
        split = [row for row in rows if len(row.cells) > 1 and any(is_number(cell.text) for cell in row.cells)]
        if len(split) >= max(1, (len(rows) - 3) / 2):
            if delimiter not in ", ":
                return delimiter
            shares[delimiter] = np.mean([is_number(cell.text) for row in split for cell in row.cells[:100]])
    rows = list(itertools.islice(split_rows(text, "\t"), 200))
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
