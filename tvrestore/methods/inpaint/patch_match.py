"""u = argmin Σ over the patches that meet the hole of min over the known patches of ‖patch − known patch‖²

From coarse to fine, a randomised search for each patch's nearest known one alternates with a vote among them. Patches
are compared by colour and by two measures of texture. Where shifts of the whole image match the hole's rim, as
in a regular pattern, the search starts from those. The last vote is on gradients, to which the fill is then fitted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ...operators import stencils
from ...operators.regions import dilate
from ...operators.sampling import halve, push_pull
from ...parameters import param
from ...solvers.run import Measure, Run
from ...solvers.smoothing import gaussian
from ...solvers.terms import Term
from ..spec import Method
from ._base import Holed, first_fill, minimise

SPREAD = 10  # how far a mismatch of colour spreads, in pixels
REGULAR = 0.35  # the most of the rim's detail that a whole shift may miss


@dataclass(frozen=True)
class Params:
    radius: int = param("half the side of a patch", 3, kind=int, low=1, high=12)
    search: int = param("how far around the hole patches are sought, in pixels", 160, kind=int, low=8)
    texture: float = param("how much texture counts beside colour", 2.0)
    seed: int = param("the same seed gives the same fill", 0, kind=int, high=2**31)


class Guide(NamedTuple):
    """A first fill that has the structure but no texture, and how far it is trusted at each cell, from 0 to 1."""

    image: ndarray
    trust: ndarray

    def trust_at(self, hole: ndarray) -> ndarray:
        """In the hole of one level of the pyramid, as a column."""
        trust = self.trust
        while trust.shape != hole.shape:
            trust = halve(trust, 2)
        return trust[hole][:, None]


class _PyramidLevel:
    """One scale: its features as (rows, columns, features), its hole, and each target patch's source."""

    def __init__(self, features: ndarray, hole: ndarray, side: int) -> None:
        self.pixels = np.array(np.moveaxis(features, 0, -1), np.float32, order="C")
        self.hole = hole
        self.side = side
        self.width = hole.shape[1]
        touching = np.zeros_like(hole)
        whole = (slice(hole.shape[0] - side + 1), slice(hole.shape[1] - side + 1))
        touching[whole] = dilate(hole, side // 2)[side // 2 :, side // 2 :][whole]
        self.usable = np.zeros_like(hole)
        self.usable[whole] = ~touching[whole]
        self.targets = np.flatnonzero(touching)
        self.sources = np.full(hole.size, -1)
        self.costs = np.zeros(hole.size, np.float32)

    def start(self, wanted: ndarray, rng: np.random.Generator) -> None:
        """Take the sources that are wanted where they are usable, and random ones elsewhere."""
        fine = self.usable.ravel().take(wanted, mode="clip") & (wanted >= 0) & (wanted < self.hole.size)
        self.sources[self.targets] = np.where(fine, wanted, rng.choice(np.flatnonzero(self.usable), len(wanted)))

    def below(self, coarse: "_PyramidLevel") -> ndarray:
        """The sources that a coarser level's shifts lead to."""
        y, x = np.divmod(self.targets, self.width)
        ends = np.subtract(coarse.hole.shape, self.side)
        above = np.ravel_multi_index(
            [np.clip((v - self.side // 2) // 2, 0, end) for v, end in zip((y, x), ends)], coarse.hole.shape
        )
        down, across = np.subtract(np.divmod(coarse.sources[above], coarse.width), np.divmod(above, coarse.width))
        return self.targets + 2 * (down * self.width + across)

    def search(self, radius: int, sweeps: int, seed: int) -> None:
        from ...kernels.patch_match import search

        layout = (self.width, self.pixels.shape[-1], self.side, self.usable.ravel())
        search(self.pixels.ravel(), *layout, self.targets, self.sources, self.costs, radius, sweeps, seed)

    def voted(self, pixels: ndarray, cells: ndarray, shares: ndarray) -> ndarray:
        """The mean at some cells of what the sources hold there."""
        from ...kernels.patch_match import vote

        flat = pixels.reshape(cells.size, -1)
        sums = np.zeros(flat.shape)
        weights = np.zeros(cells.size)
        vote(flat, self.width, self.side, cells.ravel(), self.targets, self.sources, shares, sums, weights)
        return sums[cells.ravel()] / np.maximum(weights[cells.ravel(), None], 1e-300)

    def shares(self, power: float) -> ndarray:
        """Better matches get more say."""
        costs = self.costs[self.targets].astype(float)
        return (1 + costs / (np.median(costs) + 1e-12)) ** -power


def _by_whole_shifts(luma: ndarray, level: _PyramidLevel) -> ndarray | None:
    """Sources from the shifts of the whole image that match the hole's rim closely, if those can fill it."""
    from scipy.ndimage import minimum_filter
    from scipy.signal import fftconvolve

    known = ~level.hole
    rim = dilate(level.hole, 10) & ~level.hole
    detail = (luma - gaussian(luma, [8, 8])).astype(float) * known
    box = tuple(slice(some.min(), some.max() + 1) for some in np.nonzero(rim | level.hole))

    def under(image: ndarray, window: ndarray) -> ndarray:
        return fftconvolve(image.astype(float), window[box][::-1, ::-1].astype(float))

    power = under(known, detail**2 * rim)
    errors = 1 + (under(detail**2, rim) - 2 * under(detail, detail * rim)) / np.maximum(power, 1e-30)
    errors[power < 0.4 * power.max()] = np.inf
    places = np.argwhere((errors < REGULAR) & (errors == minimum_filter(errors, 5)))
    places = places[np.argsort(errors[*places.T])[:200]]
    sources = np.full(len(level.targets), -1)
    corners = np.column_stack(np.divmod(level.targets, level.width))
    for shift in places - [part.stop - 1 for part in box]:
        moved = corners + shift
        free = (sources < 0) & ((moved >= 0) & (moved < known.shape)).all(axis=1)
        free[free] = level.usable[*moved[free].T]
        sources[free] = moved[free] @ [level.width, 1]
    return sources if (sources >= 0).mean() > 0.95 else None


def _pyramid(image: ndarray, hole: ndarray, p: Params, guide: Guide | None) -> list[_PyramidLevel]:
    """The levels from fine to coarse, until the hole is about as deep as a patch is wide."""
    side = 2 * p.radius + 1
    slopes = np.abs(stencils.gradient((1, 1))(image.mean(axis=0, keepdims=True))[0])
    # In the hole, the rim's texture is expected, and also any edge that a guide has drawn.
    expected = np.maximum(push_pull(slopes, ~dilate(hole, 1)[None]), slopes * ~dilate(~hole, 1) * bool(guide))
    busy = gaussian(expected, [2, 2]) * p.texture * len(image) ** 0.5
    features = np.concatenate([image, busy])
    levels = list[_PyramidLevel]()
    while min(hole.shape) > side and np.count_nonzero((level := _PyramidLevel(features, hole, side)).usable) >= 16:
        levels.append(level)
        if dilate(~hole, side).all():
            break
        features = halve(features, 2)
        hole = halve(hole.astype(np.float32), 2) > 0
    return levels


def _with_contrast(image: ndarray, hole: ndarray) -> ndarray:
    """Votes favour calm patches. So the fill's detail is raised towards that of the rim, by at most a third."""
    power = np.sum(stencils.gradient((1, 1))(image) ** 2, axis=(0, 1))
    rim = dilate(hole, 8) & ~hole
    wanted, found = (gaussian(push_pull(power[None], where[None]), [16, 16]) for where in (rim, hole))
    gain = np.clip(np.sqrt(wanted / (found + 1e-20)), 1, 4 / 3)
    return image + (gain - 1) * (image - gaussian(image, [3, 3])) * hole


def solve(holed: Holed, p: Params, run: Run, guide: Guide | None = None) -> ndarray:
    image = push_pull(holed.data, ~holed.hole[None]) if guide is None else guide.image.copy()
    hole = holed.hole
    rng = np.random.default_rng(p.seed)
    levels = _pyramid(image.astype(np.float32), hole, p, guide)
    if not levels:  # scattered loss leaves no whole patch to copy
        smooth = first_fill(holed, run)
        run.direct("patches", Measure.of_change(holed.data, smooth))
        return smooth
    regular = _by_whole_shifts(image.mean(axis=0), levels[0])
    levels = levels if regular is None else levels[:1]
    coarse = None
    for level in levels[::-1]:
        structure = level.pixels[level.hole][:, : len(image)]
        trust = (
            guide.trust_at(level.hole) if guide and regular is None and (level is not levels[0] or not coarse) else 0
        )
        level.start(level.below(coarse) if coarse else level.targets if regular is None else regular, rng)
        if coarse or regular is not None:
            level.pixels[level.hole] = level.voted(level.pixels, level.hole, level.shares(0))
        turns = 2 if level is levels[0] and len(levels) > 1 else 8
        for turn in range(turns):
            if np.any(trust):  # the guide loosens, so that the patches can agree among themselves
                voted = level.pixels[level.hole, : len(image)]
                level.pixels[level.hole, : len(image)] = voted + trust * (1 - turn / turns / 2) * (structure - voted)
            level.search(16 if level is levels[0] and coarse else max(level.hole.shape), 2, int(rng.integers(2**62)))
            level.pixels[level.hole] = level.voted(level.pixels, level.hole, level.shares(20))
            run.record("patches", turn + 1, Measure(float(level.costs.sum()), 0.0))
        run.count(turn + 1, True)
        coarse = level
    # Sharp votes keep the texture. Voting on gradients leaves no seam between sources, or at the rim.
    gradient = stencils.gradient(holed.steps)
    touched = dilate(hole, 1)
    slopes = np.array(np.moveaxis(gradient(image), (0, 1), (2, 3)), np.float32, order="C")
    slopes[touched] = levels[0].voted(slopes, touched, levels[0].shares(60)).reshape(-1, *slopes.shape[2:])
    target = np.ascontiguousarray(np.moveaxis(slopes, (2, 3), (0, 1)), image.dtype)
    colours = np.moveaxis(levels[0].pixels[..., : len(image)], -1, 0)[:, None].astype(image.dtype)
    terms = [Term(gradient, 1.0, True, target), Term(stencils.identity(holed.steps), SPREAD**-2, True, colours)]
    image = minimise(holed, terms, 0.0, image, run, "blend")
    return _with_contrast(image, hole) if regular is None else image


METHOD = Method(
    name="patch-match",
    energy=__doc__,
    summary="Rebuild a wide hole from patches of its surroundings",
    choose="For removing objects from photographs. It keeps texture, and continues regular patterns in line.",
    source="Wexler, Shechtman and Irani; Barnes and others; Newson and others",
    params=Params,
    solve=solve,
    solvers=("random-search",),
    dims=(2,),
    window_cost=600,
    margin=lambda p: p.search,
)
