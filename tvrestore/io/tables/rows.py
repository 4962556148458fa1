"""A table's rows of data, kept as places in its text. Objects for them would take a hundred times the file's size."""

from array import array
from collections.abc import Iterator

from .cells import Cell, Row

ABSENT = Cell("", 0)


class Rows:
    """A list of rows that makes each one when it is asked for."""

    def __init__(self, text: str) -> None:
        self._text = text
        code = "I" if len(text) < 1 << 32 else "Q"
        self.lines = array(code)
        self._first_cells = array(code, [0])  # of each row, and of the one to come
        self._starts = array(code)
        self._ends = array(code)

    def append(self, row: Row) -> None:
        self.lines.append(row.line)
        self._starts.extend([cell.start for cell in row.cells])
        self._ends.extend([cell.start + len(cell.text) for cell in row.cells])
        self._first_cells.append(len(self._starts))

    def pop(self) -> Row:
        """Remove the last row."""
        last = self[-1]
        self.lines.pop()
        self._first_cells.pop()
        del self._starts[self._first_cells[-1] :], self._ends[self._first_cells[-1] :]
        return last

    def _cell(self, number: int) -> Cell:
        return Cell(self._text[self._starts[number] : self._ends[number]], self._starts[number])

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, index: int) -> Row:
        index = range(len(self))[index]
        return Row(self.lines[index], [self._cell(k) for k in range(*self._first_cells[index : index + 2])])

    def column(self, column: int) -> Iterator[tuple[int, Cell]]:
        """Each row's line, and its cell in a column. That of a short row is empty."""
        for index, line in enumerate(self.lines):
            number = self._first_cells[index] + column
            yield line, self._cell(number) if number < self._first_cells[index + 1] else ABSENT
