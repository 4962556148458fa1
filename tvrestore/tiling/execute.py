"""The one path of every image task: plan it, whole or in tiles, and then solve and store each tile."""

import logging
import math
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray

from .. import threads
from ..lazy import LazyArray, loaded
from ..result import Result
from ..solvers.run import Measure, Run
from .drafts import Draft
from .fill_values import Blanked, FillValues
from .protocols import Plan, Remote, Store, Task
from .tiles import Tile


def fits(task: Task, image: LazyArray, budget: int) -> bool:
    """Whether an image can be solved whole within so many bytes."""
    return math.prod(image.shape[1:]) * task.bytes_per_cell(image) <= budget


def _solve_around_fills(plan: Plan, image: LazyArray, fills: FillValues, tile: Tile, run: Run) -> ndarray:
    """A fill value that is not filled stays as it was, as every gap does."""
    values = plan.solve(tile, run)
    before = image[(slice(None), *tile.own)]
    return np.where(fills.found_in(before) & np.isnan(values), before, values)


def make_plan(
    task: Task, image: LazyArray, budget: int | None, in_pieces: bool = False, seeks_fills: bool = True
) -> Plan:
    """Whole if there is no budget or the image fits it. `in_pieces` says that it must be read or written in boxes.

    A caller that has made gaps of the fill values already turns `seeks_fills` off, which spares a pass.
    """
    is_whole = budget is None or (not in_pieces and fits(task, image, budget))
    image = loaded(image) if is_whole else image
    fills = FillValues.of(image) if seeks_fills else None
    data = Blanked(image, fills) if fills else image
    plan = task.whole(loaded(data)) if is_whole or budget is None else task.tiled(data, budget)
    if not fills:
        return plan

    def result(output: Any, run: Run) -> Result:
        record = plan.result(output, run)
        warnings = [fills.warning, *record.details.get("warnings", ())]
        return replace(record, details=record.details | {"warnings": warnings})

    return replace(plan, solve=partial(_solve_around_fills, plan, image, fills), result=result)


@dataclass(frozen=True)
class Tally:
    """What one tile reports. A draft stores it under these names. Older drafts have `sums` too, which go unused."""

    iterations: int
    converged: bool
    seconds: float
    energy: float
    residual: float
    sums: list[float] | None = None
    resumed: bool = False


def _work(plan: Plan, store: Store, rule: Run, draft: Draft | None, numbered: tuple[int, Tile]) -> Tally:
    """One tile's whole job. A cluster's workers read and write for themselves."""
    index, tile = numbered
    if draft and (record := draft.record(index)):
        return replace(Tally(**record), resumed=True)
    run = Run(rule.tol, rule.max_iter)
    store(tile, plan.solve(tile, run))
    last = run.history[-1] if run.history else Measure(0, 0)
    tally = Tally(run.iterations, run.converged, run.elapsed(), last.energy, last.residual)
    if draft:
        draft.mark(index, asdict(tally))
    return tally


def announce(plan: Plan) -> None:
    """Tell the user if the image is cut into tiles."""
    if plan.tile_shape is None or (count := len(plan.cover())) == 1:
        return
    sides = "×".join(map(str, plan.tile_shape))
    overlap = max(halo for halo, side, size in zip(plan.halo, plan.tile_shape, plan.space) if side < size)
    logging.getLogger("tvrestore").info(f"working in {count} tiles of {sides}, which overlap by {overlap}")


def execute(plan: Plan, store: Store, run: Run, draft: Draft | None = None, remote: Remote | None = None) -> None:
    """Solve and store every tile that the draft does not have yet.

    A whole image keeps its solver's history in the run. Otherwise the run gets one record for each tile.
    """
    if plan.tile_shape is None:
        (tile,) = plan.cover()
        store(tile, plan.solve(tile, run))
        return

    work = partial(_work, plan, store, Run(run.tol, run.max_iter), draft)
    numbered = list(enumerate(plan.cover()))
    tallies: list[Tally] = []

    def note(tally: Tally) -> None:
        tallies.append(tally)
        run.record("tiles", len(tallies), Measure(tally.energy, tally.residual))

    if remote:
        for tally in remote(work, numbered):
            note(tally)
    elif plan.is_side_by_side:
        threads.spread(lambda tile: note(work(tile)), numbered)
    else:
        for one in numbered:
            note(work(one))
    solves: list[Tally | Run] = [*tallies, *filter(None, [plan.beforehand])]
    run.count(max(one.iterations for one in solves), all(one.converged for one in solves))
    run.details |= {"tiles": len(tallies), "resumed_tiles": sum(tally.resumed for tally in tallies)}


def in_memory(task: Task, image: LazyArray, run: Run, budget: int | None = None) -> Result:
    """Restore an array, whole if the budget allows. The result's image is (channels, *space), as the array is."""
    plan = make_plan(task, image, budget)
    if plan.tile_shape is None:
        return plan.result(plan.solve(plan.cover()[0], run), run)
    solved = np.empty(image.shape, np.result_type(image.dtype, np.float32))

    def store(tile: Tile, values: ndarray) -> None:
        solved[(slice(None), *tile.own)] = values

    announce(plan)
    execute(plan, store, run)
    return plan.result(solved, run)
