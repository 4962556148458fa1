"""For each level:  argmin over pairings that do not cross of Σ (length + bending·(angle at one end + at the other))

The level lines that meet the hole's rim are joined in pairs by straight lines, by dynamic programming. A pixel takes
the value of as many levels as it then lies above. Only the order of values matters, so a change of contrast
changes nothing else. A hole with islands or a long rim is first cut into simple pieces, along lines filled by medians.
"""

import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from numpy.lib.stride_tricks import sliding_window_view

from ...operators import stencils
from ...operators.regions import dilate
from ...parameters import param
from ...solvers.run import Measure, Run
from ..sources import BRITO
from ..spec import Method
from ._base import Holed

_importing = threading.Lock()  # Matplotlib fails if two threads start to import it at once

RIM = 4  # how far around a piece the directions of level lines are read
LONGEST = 1200  # a longer rim is cut, since the pairing takes the cube of its crossings


@dataclass(frozen=True)
class Params:
    bending: float = param("the length that a turn of one radian costs, in pixels", 40.0)
    levels: int = param("the most levels that are paired in one hole", 64, kind=int, low=1, high=4096)


def _medians(plane: ndarray, hole: ndarray) -> ndarray:
    """Fill from the rim inwards, each cell with the median of its filled neighbours."""
    wide = np.pad(np.where(hole, np.nan, plane), 1, constant_values=np.nan)
    while (left := np.isnan(wide[1:-1, 1:-1])).any():
        front = left & dilate(~left, 1)
        around = np.sort(sliding_window_view(wide, (3, 3))[front].reshape(-1, 9))
        wide[1:-1, 1:-1][front] = around[np.arange(len(around)), (np.isfinite(around).sum(axis=1) - 1) // 2]
    return wide[1:-1, 1:-1]


def _pieces(hole: ndarray) -> Iterator[tuple[tuple[slice, ...], ndarray, ndarray]]:
    """Each simple piece of a hole: a box around it, the piece in that box, and the cells around it, in order."""
    from scipy import ndimage
    from skimage.measure import find_contours

    labels = ndimage.label(hole, np.ones((3, 3)))[0]
    for number, tight in enumerate(ndimage.find_objects(labels), 1):
        box = tuple(slice(part.start - RIM, part.stop + RIM) for part in tight)
        if np.count_nonzero(piece := labels[box] == number) < 6:
            continue
        rims = find_contours(piece, 0.5, fully_connected="high")
        if len(rims) == 1 and len(rims[0]) <= LONGEST:
            below = np.floor(rims[0][:-1]).astype(int)
            above = np.ceil(rims[0][:-1]).astype(int)
            yield box, piece, np.where(piece[*below.T, None], above, below)
            continue
        axis = int(np.argmax(piece.shape))
        np.moveaxis(piece, axis, 0)[piece.shape[axis] // 2] = False
        for inner, part, rim in _pieces(piece):
            yield tuple(slice(a.start + b.start, a.start + b.stop) for a, b in zip(box, inner)), part, rim


def pairing(costs: ndarray) -> list[tuple[int, int]]:
    """The pairs of least total cost among an even number of points on a ring, no two of them crossing."""
    count = len(costs)
    least = np.zeros((count + 2, count + 2))
    partner = np.zeros((count + 1, count + 1), int)
    for span in range(2, count + 1, 2):  # least[i, j] is for the points from i up to but not including j
        first = np.arange(count - span + 1)[:, None]
        other = first + np.arange(1, span, 2)
        totals = costs[first, other] + least[first + 1, other] + least[other + 1, first + span]
        least[first, first + span] = totals.min(axis=1, keepdims=True)
        partner[first, first + span] = first + 1 + 2 * totals.argmin(axis=1, keepdims=True)
    pairs = []
    todo = [(0, count)]
    while todo:
        start, stop = todo.pop()
        if start < stop:
            pairs.append((start, middle := int(partner[start, stop])))
            todo += [(start + 1, middle), (middle + 1, stop)]
    return pairs


def _level_set(above: ndarray, piece: ndarray, rim: ndarray, bending: float) -> tuple[ndarray, float]:
    """Which cells of a piece lie above a level, from which cells around it do; and the pairing's cost."""
    with _importing:
        from matplotlib.path import Path

    states = above[*rim.T]
    at = np.flatnonzero(states != np.roll(states, -1))
    ends = (rim[at] + np.roll(rim, -1, axis=0)[at]) / 2
    # The steps of the level set between known neighbours, summed around a crossing, are normal to its line.
    normals = np.zeros((len(at), 2))
    for axis in (0, 1):
        steps = stencils.forward(above * 1.0, axis - 2) * ~(piece | np.roll(piece, -1, axis))
        normals[:, axis] = sliding_window_view(steps, (2 * RIM - 1,) * 2)[*(rim[at] - RIM + 1).T].sum(axis=(1, 2))
    chords = ends[None] - ends[:, None]
    lengths = np.hypot(chords[..., 0], chords[..., 1])
    sines = np.einsum("ijk,ik->ij", chords, normals) / np.maximum(lengths * np.hypot(*normals.T)[:, None], 1e-9)
    turns = np.arcsin(np.minimum(np.abs(sines), 1))
    costs = lengths + np.minimum(bending, 4 * lengths) * (turns + turns.T)
    cells = np.argwhere(piece)
    inside = np.full(np.count_nonzero(piece), states[0])
    pairs = pairing(costs)
    for a, b in pairs:
        inside ^= Path([ends[a], *rim[at[a] + 1 : at[b] + 1], ends[b]]).contains_points(cells + 1e-6)
    return inside, float(sum(costs[pair] for pair in pairs))


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    planes = np.stack([np.pad(_medians(plane, holed.hole), RIM, "edge") for plane in holed.data])
    total = 0.0
    for box, piece, rim in _pieces(np.pad(holed.hole, RIM)):
        for plane in planes:
            part = plane[box]
            values = np.unique(part[*rim.T])
            values = values[np.linspace(0, len(values) - 1, min(len(values), p.levels + 1)).round().astype(int)]
            sets = [_level_set(part >= level, piece, rim, p.bending) for level in values[1:]]
            part[piece] = values[sum((inside.astype(int) for inside, _ in sets), np.zeros(piece.sum(), int))]
            total += sum(cost for _, cost in sets)
    run.direct("lines", Measure(total, 0.0))
    return planes[:, RIM:-RIM, RIM:-RIM]


METHOD = Method(
    name="level-lines",
    energy=__doc__,
    summary="Join the level lines that meet the hole, in pairs",
    choose="For occlusions in clean drawings. Edges stay sharp and straight, whatever the contrast. Noise upsets it.",
    source=f"{BRITO}, 3.3.6, after Masnou and Morel",
    params=Params,
    solve=solve,
    solvers=("dynamic-programming",),
    dims=(2,),
    degree=0,
)
