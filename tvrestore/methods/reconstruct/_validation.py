"""Choose a thin plate's weights by how well they predict data that was left out.

Settings are tried in a form that has no unit, so that they carry over from a thinned-out trial on a
small grid to the whole data on the real one.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy import ndarray

from ...operators import plates, shapes
from ...threads import spread
from ._base import Observations

TRIAL_SIDE = 160
PROBES = 47  # along each side of the survey, from which the distance to the data is measured
NEAR_SHARE = 0.3  # of the probes; so low a quantile is blind to a lake, or to a survey's ragged outline
MIN_GAP_OVER_SPACING = 5  # points that are scattered at random give 2.4
LINK = 0.25  # of the gap; points that lie nearer than this belong to one track
MAX_SIDE = 2000  # of the grid on which they are linked
MAX_GROUP_SHARE = 0.4  # of the points
FIRMEST = 300.0  # a firmer fit changes nothing that shows, and slows the solver
TENSIONS = (0, 0.3, 1, 3, 10, 30)
# For each weight: the values to try, and the first one. A stronger pull scores better still, but shows as terraces.
FOR_CONTOURS = {
    "pull": ((0, 1.5, 5, 15), 15),
    "tension": (TENSIONS[:4], 1),
    "fit": ((3000,), 3000),
    "stretch": ((1,), 1),
}
FOR_POINTS = {
    "fit": ((1e5, 300, 60, 12, 2.5, 0.5, 0.1, 0.02, 4e-3, 8e-4), 1e5),
    "stretch": ((0.5, 0.64, 0.8, 1, 1.25, 1.56, 2), 1),
    "tension": (TENSIONS, 0),
    "pull": ((0,), 0),
}


def _trial_ground(observations: Observations) -> tuple[Observations, float]:
    """The data near its own middle on a small grid, and how many real cells a cell of that grid is wide."""
    data = observations.heights
    cell = max(1.0, observations.spacing / 4)
    some = data.places[:: len(data.places) // 50_000 + 1]
    centre = some[np.abs(some - np.median(some, axis=0)).sum(axis=1).argmin()]
    low = data.places.min(axis=0)
    high = data.places.max(axis=0)
    side = TRIAL_SIDE * cell
    corner = np.maximum(np.minimum(centre - side / 2, high - side), low)
    inside = ((data.places >= corner) & (data.places <= corner + side)).all(axis=1)
    if np.count_nonzero(inside) < min(300, len(inside)):  # the data is clustered: take it all
        inside = np.ones_like(inside)
        corner = low
        cell = max(cell, float((high - low).max()) / TRIAL_SIDE)
    data = data[inside]
    weights = np.where(data.lines >= 0, data.weights / cell, 1)
    data = replace(data, places=(data.places - np.floor(corner)) / cell, weights=weights)
    rows, columns = np.maximum(np.ceil(data.places.max(axis=0)).astype(int) + 1, 2).tolist()
    return Observations(
        (rows, columns), observations.steps, data, cuts=(observations.cuts - np.floor(corner)) / cell
    ), cell


def groups(places: ndarray) -> ndarray:
    """A number for each point, shared by those that must be left out together, lest one vouch for its twin.

    Those are the points at one place. Where points lie in tracks or clusters, it is the gaps that the surface must
    bridge. So a whole track is left out, or where tracks cross, a block that is wider than the gaps.
    """
    from scipy.ndimage import label
    from scipy.spatial import KDTree

    distinct, place = np.unique(places @ [1, 1j], return_inverse=True)
    tree = KDTree(np.column_stack([distinct.real, distinct.imag]))
    probes = np.stack(np.meshgrid(*np.linspace(tree.mins, tree.maxes, PROBES).T), axis=-1).reshape(-1, 2)
    gap = np.quantile(tree.query(probes)[0], NEAR_SHARE) / NEAR_SHARE
    apart = np.median(tree.query(tree.data[:: len(distinct) // PROBES**2 + 1], 2)[0][:, 1])
    if not gap > MIN_GAP_OVER_SPACING * apart:
        return place
    cells = np.floor((places - tree.mins) / max(LINK * gap, (tree.maxes - tree.mins).max() / MAX_SIDE)).astype(int)
    is_visited = np.zeros(cells.max(axis=0) + 1, bool)
    is_visited[*cells.T] = True
    tracks = label(is_visited, np.ones((3, 3)))[0][*cells.T] - 1
    blocks = np.unique(np.floor((places - tree.mins) / (2 * gap) + 0.5) @ [1, 1j], return_inverse=True)[1]
    return next((one for one in (tracks, blocks) if np.bincount(one).max() < MAX_GROUP_SHARE * len(one)), place)


def _left_out(trial: Observations) -> Iterator[ndarray]:
    """Masks of the data to leave out: alternate contour levels, or fifths of the points."""
    data = trial.heights
    if len(trial.levels) >= 6:
        rank = np.searchsorted(trial.levels, data.values)
        yield from ((data.lines >= 0) & (rank % 2 == odd) for odd in (0, 1))
    elif len(trial.levels) < 2 and len(data.values) >= 20:
        place = groups(data.places)
        fold = np.random.default_rng(0).permutation(place.max() + 1)[place] % 5
        folds = (fold == k for k in range(min(5, max(2, math.ceil(10_000 / len(fold))))))
        yield from (out for out in folds if 0 < out.mean() < 0.5)


def _inland(trial: Observations) -> ndarray:
    """The points away from the rim, if most are. A trial has no margin, so its rim would ask for too much tension."""
    places = trial.heights.places
    inland = (np.minimum(places, np.subtract(trial.shape, 1) - places) > trial.spacing).all(axis=1)
    return inland if inland.mean() > 0.7 else np.ones_like(inland)


def choose(
    observations: Observations, given: Mapping[str, Any], fit: Callable[[Observations, dict], ndarray]
) -> dict[str, Any]:
    """The tension, fit, pull and stretch. `fit(survey, weights)` gives a surface; `given` weights are kept."""
    trial, cell = _trial_ground(observations)
    contoured = len(observations.levels) > 1
    ladders = FOR_CONTOURS if contoured else FOR_POINTS
    powers = {"tension": 2, "fit": 2 + contoured, "pull": 4, "stretch": 0}
    setting = {name: first for name, (_, first) in ladders.items()}
    scored: Any = np.True_ if contoured else _inland(trial)
    if len(trial.cuts):  # a trial is not cut, so the data near a break line does not judge it
        from scipy.spatial import KDTree

        clear = KDTree(shapes.along(trial.cuts)).query(trial.heights.places)[0] > 3 * trial.spacing
        scored = scored & (clear | (clear.mean() < 0.2))
        trial = replace(trial, cuts=trial.cuts[:0])
    folds = [(replace(trial, heights=trial.heights[~out]), trial.heights[out & scored]) for out in _left_out(trial)]
    if np.abs(observations.trend()[1] - observations.heights.values).max() < 1e-6:  # a plane needs no help
        folds = []
        setting["pull"] = 0
    errors: dict[tuple, float] = {}

    def weights(setting: Mapping[str, float], spacing: float, cell: float) -> dict[str, float]:
        """A setting on a grid whose cells are `cell` real ones wide, where the data is `spacing` apart."""
        found = {name: setting[name] / spacing**power for name, power in powers.items()}
        found["fit"] = min(found["fit"], FIRMEST)
        for name in ("tension", "fit", "pull"):
            found[name] *= given.get("bending", 1.0)
        kept = {name: given[name] * cell ** (powers[name] - 2 * (name == "fit")) for name in powers if name in given}
        return found | kept

    def error(name: str, rung: int) -> float:
        if not 0 <= rung < len(ladders[name][0]):
            return math.inf
        tried = {**setting, name: ladders[name][0][rung]}

        def miss(fold: tuple) -> float:
            kept, left = fold
            surface = fit(kept, weights(tried, kept.spacing, cell))
            return float(left.weights @ (plates.sample(surface, left.places) - left.values) ** 2)

        if (key := tuple(tried.values())) not in errors:
            errors[key] = sum(spread(miss, folds))
        return errors[key]

    def best_rung(name: str) -> int:
        rung = ladders[name][0].index(setting[name])
        for way in (1, -1):
            # The firmest fits score almost alike, so the walk may cross a slight rise among them.
            easing = name == "fit" and way == 1
            while error(name, rung + way) < error(name, rung) * (1.002 if easing and rung < 2 else 1):
                rung += way
        if name == "fit" and error(name, rung) > 0.99 * error(name, 0):
            return 0  # no clear sign of noise, so the data is honoured
        return rung

    def between_rungs(name: str) -> float:
        """The lowest point of a parabola through the errors at the chosen rung and its neighbours."""
        rungs = ladders[name][0]
        rung = rungs.index(setting[name])
        below, middle, above = (error(name, rung + way) for way in (-1, 0, 1))
        bend = below - 2 * middle + above
        shift = np.clip((below - above) / (2 * bend), -0.5, 0.5) if 0 < bend < math.inf else 0
        return float(np.interp(rung + shift, range(len(rungs)), rungs))

    free = [name for name in [*ladders, "fit"] if folds and name not in given and len(ladders[name][0]) > 1]
    for name in free:
        setting[name] = ladders[name][0][best_rung(name)]
    if not contoured:
        setting |= {name: between_rungs(name) for name in ("stretch", "tension") if name in free}
    return weights(setting, observations.spacing, 1.0)
