"""Apply a plan to every tile, here or on a cluster, and keep the run's totals."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, Protocol

from numpy import ndarray

from .. import threads
from ..planning.request import Request
from ..result import Result
from ..solvers.run import Measure, Run
from . import tiles
from .drafts import Draft
from .tiles import Tile

# Maps a function over items on a cluster's workers.
Remote = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
# Keeps a tile's values, which are (channels, *box). It may return sums to be added up afterwards.
Store = Callable[[Tile, ndarray], Sequence[float] | None]


class Restorer(Protocol):
    """A finished plan."""

    def apply(self, image: ndarray, run: Run) -> ndarray: ...

    def result(self, image: ndarray, run: Run) -> Result: ...


class Tiler(Protocol):
    """A module that plans a task in tiles."""

    def footprint(self, request: Request, shape: tuple[int, ...], itemsize: int) -> int: ...

    def tiled(self, image: Any, request: Request, cells: int) -> "Tiled": ...


def _solve(restorer: Restorer, image: Any, tile: Tile, run: Run) -> ndarray:
    return restorer.apply(image[(slice(None), *tile.wide)], run)[(slice(None), *tile.inner)]


@dataclass(frozen=True)
class Tiled:
    """A plan for tiles of at most `cells` cells, margins included. `solve` gives a tile's own values."""

    solve: Callable[[Tile, Run], ndarray]
    result: Callable[[ndarray, Run], Result]
    space: tuple[int, ...]
    margin: Sequence[int]
    cells: int

    @classmethod
    def local(cls, restorer: Restorer, image: Any, margin: Sequence[int], cells: int) -> "Tiled":
        """For a plan whose reach is `margin`. `image` is (channels, *space), and need only have a shape and slice."""
        return cls(partial(_solve, restorer, image), restorer.result, image.shape[1:], margin, cells)

    @property
    def dims(self) -> int:
        return sum(map(bool, self.margin))

    def side_by_side(self, remote: Remote | None) -> bool:
        """Whether each core takes a tile. Thick margins make small 3-D tiles wasteful."""
        return self.dims < 3 and remote is None

    def shape(self, remote: Remote | None = None) -> list[int]:
        """The tiles' shape."""
        cells = self.cells // (threads.cores() if self.side_by_side(remote) else 1)
        return tiles.shape_for(self.space, self.margin, min(cells, tiles.LARGEST[self.dims]))


@dataclass(frozen=True)
class Tally:
    """What one tile reports. A draft stores it under these names."""

    iterations: int
    converged: bool
    seconds: float
    energy: float
    residual: float
    sums: Sequence[float] | None = None
    resumed: bool = False


def _work(tiled: Tiled, store: Store, rule: Run, draft: Draft | None, numbered: tuple[int, Tile]) -> Tally:
    """One tile's whole job. A cluster's workers read and write for themselves."""
    index, tile = numbered
    if draft and (record := draft.record(index)):
        return replace(Tally(**record), resumed=True)
    sums = store(tile, tiled.solve(tile, run := Run(rule.tol, rule.max_iter)))
    energy, residual = (run.history[-1].energy, run.history[-1].residual) if run.history else (0, 0)
    tally = Tally(run.iterations, run.converged, run.elapsed(), energy, residual, sums)
    if draft:
        draft.mark(index, asdict(tally))
    return tally


def sweep(
    tiled: Tiled, shape: Sequence[int], store: Store, run: Run, draft: Draft | None = None, remote: Remote | None = None
) -> list[Tally]:
    """Solve and store every tile that the draft does not have yet. The run gets a record for each."""
    work, tallies = partial(_work, tiled, store, Run(run.tol, run.max_iter), draft), list[Tally]()
    todo = list(enumerate(tiles.cover(tiled.space, shape, tiled.margin)))
    if len(todo) > 1:
        sides, overlap = "×".join(map(str, shape)), max(m for m, a, b in zip(tiled.margin, shape, tiled.space) if a < b)
        logging.getLogger("tvrestore").info(f"working in {len(todo)} tiles of {sides}, which overlap by {overlap}")

    def note(tally: Tally) -> None:
        tallies.append(tally)
        run.record("tiles", len(tallies), Measure(tally.energy, tally.residual))

    if remote:
        list(map(note, remote(work, todo)))
    else:
        list((threads.spread if tiled.side_by_side(remote) else map)(lambda tile: note(work(tile)), todo))
    run.count(max(tally.iterations for tally in tallies), all(tally.converged for tally in tallies))
    run.details |= {"tiles": len(tallies), "resumed_tiles": sum(tally.resumed for tally in tallies)}
    return tallies
