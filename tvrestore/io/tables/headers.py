"""Find a table's header, and its first row of data."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

from ...errors import InputError
from .cells import MISSING, Row, is_number, used_width

NUMBERED = re.compile(r"#\d+[A-Za-z]?")  # a point's name, and no comment
DATE = re.compile(r"\d+[-./:]\d+")  # or a time
UNIT = re.compile(
    r"|-|[\[(].*[\])]|[kcmµun]?m|met(er|re)s?|ft|feet|m ?a\.?s\.?l\.?|deg(rees?)?(_\w+)?|rad|%|°[CF]?|[mµun]?s|sec|"
    r"[kM]?Hz|[mkµ]?[VAW]|[hk]?Pa|k?g|m[23²³]?/s|units?|utc",
    re.IGNORECASE,
)


class Header(NamedTuple):
    """`names` is empty if there is no header. See `Table` for the rest."""

    names: list[str]
    width: int
    first: Row
    commented: bool
    labelled: bool


def _numeric(row: Row) -> frozenset[int]:
    return frozenset(k for k, cell in enumerate(row.cells) if is_number(cell.text))


def _heads_numbers(row: Row, below: list[Row]) -> bool:
    """Whether a row of numbers is a header: its corner is empty, or a word, above numbers or dates."""
    corner = row.cells[0].text
    rest = [cell.text for cell in row.cells[1:]]
    if not rest or len(below) < 2 or not all(re.search(r"\d", one.cells[0].text) for one in below):
        return False
    if not corner:  # as pandas writes the names of unnamed columns
        return rest == [str(k) for k in range(len(rest))]
    dated = all(re.match(r"\d+[-./:]\d+[-./:]?", one.cells[0].text) for one in below)
    return dated and not re.search(r"\d", corner) and corner.lower() not in MISSING


def _in_comment(comment: Row, width: int) -> list[str]:
    """The names in a comment, if it has one for each column."""
    names = [cell.text for cell in comment.cells]
    names[0] = names[0].lstrip("# ") or "#"
    names = names[1:] if names[0] == "#" and len(names) == width + 1 else names
    return names if len(names) == width and not any(map(is_number, names)) else []


def _names_a_column(row: Row, wanted: Collection[str]) -> bool:
    """Whether a row holds a name that the user gave, where that cannot be a column's number."""
    names = {name.strip() for name in wanted}
    names = {name for name in names if not name.isdecimal() or not 1 <= int(name) <= len(row.cells)}
    return any(cell.text in names for cell in row.cells)


def _is_like(row: Row, data: Row) -> bool:
    """Whether a row with no numbers is data whose readings are missing or spoilt: it has a date where data does."""
    pairs = [(own.text, other.text) for own, other in zip(row.cells, data.cells)]
    is_dated = any(DATE.match(own) and DATE.match(other) and not is_number(other) for own, other in pairs)
    return is_dated and len(row.cells) == len(data.cells)


def find_header(every: Iterable[Row], wanted: Collection[str] = ()) -> Header:
    """Titles above the header, and units below it, are passed over. The last comment may be the header.

    `wanted` are the columns that the user has named.
    """
    rows = list[Row]()
    comments = list[Row]()
    for row in every:
        (comments if row.comment else rows).append(row)
        if len(rows) == 300 or len(comments) == 20_000:
            break
    labelled = not any(0 in _numeric(row) for row in rows[-20:])
    if labelled:
        rows = sorted(rows + [row for row in comments if NUMBERED.fullmatch(row.cells[0].text)])[:300]
    numeric = list(map(_numeric, rows))
    if not any(numeric):
        raise InputError("the file is empty" if not rows else "it has no rows of numbers")
    usual = Counter(found for found in numeric if found).most_common(1)[0][0]
    width = Counter(len(row.cells) for row, found in zip(rows, numeric) if found == usual).most_common(1)[0][0]

    def is_data(k: int) -> bool:
        blank = {place for place, cell in enumerate(rows[k].cells) if cell.text.lower() in MISSING}
        if k and not numeric[k - 1] and len(rows[k - 1].cells) >= width:  # under a header, a row may stop short
            blank |= set(range(len(rows[k].cells), width))
        return bool(numeric[k]) and usual <= numeric[k] | blank

    start = next(filter(is_data, range(len(rows))))
    first_full = rows[start]
    while start and _is_like(rows[start - 1], first_full):
        start -= 1
    above = [k for k in range(start) if used_width(rows[k]) > max(usual)]
    below = rows[start + 1 : start + 6]
    if not above and below and (_heads_numbers(rows[start], below) or _names_a_column(rows[start], wanted)):
        above = [start]
        start = start + 1
    while len(above) > 1 and numeric[above[-1]] & usual and len(rows[above[-2]].cells) >= width:
        start = above.pop()  # data with a damaged cell, which `Table.numbers` will report
    comment = next((row for row in comments[::-1] if row.line < rows[start].line and row not in rows), None)
    commented = _in_comment(comment, width) if comment else []
    while len(above) + bool(commented) > 1 and all(UNIT.fullmatch(cell.text) for cell in rows[above[-1]].cells):
        above.pop()
    if start and not above and not commented and used_width(rows[start - 1]) > 1:
        above = [start - 1]  # too short for the data, which `Table.rows` will report
    names = [cell.text for cell in rows[above[-1]].cells] if above else commented
    return Header(names, width, rows[start], bool(commented) and not above, labelled)
