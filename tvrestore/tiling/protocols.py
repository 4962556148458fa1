"""What `execute` needs to know of an image and of a task. Images are (channels, *space)."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, Self

from numpy import ndarray

from .. import threads
from ..lazy import LazyArray
from ..result import Result
from ..solvers.run import Run
from . import tiles
from .tiles import Tile

# Maps a function over items on a cluster's workers.
Remote = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
# Keeps the values of a tile's own box.
Store = Callable[[Tile, ndarray], None]
# Makes the record of a finished run, from the array that holds its output.
Recorder = Callable[[Any, Run], Result]


class Restorer(Protocol):
    """A method with every choice made, which can be applied to any part of an image."""

    def apply(self, image: ndarray, run: Run) -> ndarray: ...

    def result(self, image: ndarray, run: Run) -> Result: ...


def _solve_locally(restorer: Restorer, image: LazyArray, tile: Tile, run: Run) -> ndarray:
    solved = restorer.apply(image[(slice(None), *tile.wide)], run)
    return solved[(slice(None), *tile.inner)]


@dataclass(frozen=True)
class Plan:
    """How to restore an image over `space`. `solve` gives a tile's own values, and reads `halo` cells around them.

    `tile_shape` is None for an image that is solved whole. Axes that are only looped over have a halo of 0.
    `beforehand` is the run of anything that had to be solved before the tiles.
    """

    solve: Callable[[Tile, Run], ndarray]
    result: Recorder
    space: tuple[int, ...]
    halo: Sequence[int]
    tile_shape: Sequence[int] | None
    beforehand: Run | None = None

    @classmethod
    def whole(cls, solve: Callable[[Run], ndarray], result: Recorder, space: tuple[int, ...]) -> Self:
        """One tile, which is the image."""
        return cls(lambda _, run: solve(run), result, space, [0] * len(space), None)

    @classmethod
    def tiled(
        cls,
        solve: Callable[[Tile, Run], ndarray],
        result: Recorder,
        space: tuple[int, ...],
        halo: Sequence[int],
        cells: int,
    ) -> Self:
        """Tiles such that those being solved at one time have at most so many cells, halos included."""
        solved_axes = sum(map(bool, halo))
        at_a_time = threads.cores() if _are_side_by_side(halo) else 1
        largest = min(cells // at_a_time, tiles.LARGEST[min(solved_axes, 3)])
        return cls(solve, result, space, halo, tiles.shape_for(space, halo, largest))

    @classmethod
    def local(cls, restorer: Restorer, image: LazyArray, halo: Sequence[int], cells: int) -> Self:
        """Tiles, for a restorer whose result at a cell depends only on the `halo` around it."""
        return cls.tiled(partial(_solve_locally, restorer, image), restorer.result, image.shape[1:], halo, cells)

    @property
    def is_side_by_side(self) -> bool:
        """Whether each core takes a tile of its own."""
        return _are_side_by_side(self.halo)

    def cover(self) -> list[Tile]:
        """The tiles, in reading order."""
        return tiles.cover(self.space, self.tile_shape or self.space, self.halo)


def _are_side_by_side(halo: Sequence[int]) -> bool:
    """Thick halos make small 3-D tiles wasteful, so the cores share one such tile."""
    return sum(map(bool, halo)) < 3


class Task(Protocol):
    """Denoising, deblurring or inpainting, as a user asked for it."""

    def bytes_per_cell(self, image: LazyArray) -> int:
        """The memory that each cell of space takes, if the image is solved whole."""

    def whole(self, image: ndarray) -> Plan:
        """The plan for an image in memory."""

    def tiled(self, image: LazyArray, budget: int) -> Plan:
        """The plan for tiles that fit in so many bytes."""
