"""p = oriented-tv-stokes(f),   u = Σ w·T⁻¹[q + S/(S + v)·(Tf − q)] / Σ w,   result = u + level·net(f, p, u)

The pilot p finds, for each 8×8 patch, the 16 most like it. T is a DCT of each patch and a Haar transform across
the group. v is the noise's variance in a band: level² if it is white. The signal's energy S and the prior q come from
Tp. Each group's weight w is one over the noise left in it. A fitted network of 5,893 weights then corrects the luma.
The same is done once more, faintly, to the result's means over 4×4 pixels.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ... import fitted
from ...operators.colour import mix
from ...operators.sampling import double, halve
from ...parameters import param
from ...solvers import patch_groups
from ...solvers.correction import correction
from ...solvers.run import Measure, Run
from ..spec import Method
from . import oriented_tv_stokes as oriented
from ._base import Noisy

SCALED = ("weight", "delta", "eps", "huber", "level")


@dataclass(frozen=True)
class Params(oriented.Params):
    weight: float = param("how much the pilot smooths", lambda c: 0.9 * oriented.usual_weight(c), unit=1, tuned=True)
    level: float = param("the noise that the patch groups remove", lambda c: c.sigma, unit=1, tuned=True)
    coarse: float = param("the share of `level` that is removed again from the means of 4×4", 0.14, high=1)
    search: int = param("how far similar patches are sought, in pixels", 12, kind=int, low=4, high=28)
    grids: int = param("how many shifted grids of patches are averaged", 1, kind=int, low=1, high=4)
    views: int = param("how many mirrored views the correction averages; 0 leaves it out", 1, kind=int, high=8)


def _components(pilot: ndarray) -> ndarray | None:
    """The principal components of the bands' detail, as rows, or None if the bands have little in common."""
    detail = np.diff(pilot[:, :: 1 + pilot.shape[1] // 128]).reshape(len(pilot), -1).astype(float)
    products = detail @ detail.T
    sizes = np.sqrt(np.diag(products)) + 1e-30
    if np.abs(products / np.outer(sizes, sizes) - np.eye(len(pilot))).max(axis=1).mean() < 0.4:
        return None
    axes = np.linalg.eigh(products).eigenvectors.T[::-1]
    return axes * np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)


def _refine(data: ndarray, pilot: ndarray, spectrum: ndarray, noisy: Noisy, p: Params, run: Run) -> ndarray:
    """The patch pass and the correction, for channels whose first leads."""
    done = iter(range(1, len(data) * p.grids + 1))

    def report() -> None:
        run.record("patches", next(done), Measure(0.0, 0.0))

    image = patch_groups.filtered(data, pilot, p.level**2 * spectrum, noisy.shares, p.search, p.grids, report)
    run.count(1, True)
    level = p.level * float(spectrum[0].mean()) ** 0.5
    image[0] += correction(fitted.layers("correction"), data[0], pilot[0], image[0], level, p.views)
    return image


def _one_scale(noisy: Noisy, p: Params, run: Run) -> ndarray:
    data, pilot = noisy.data, oriented.solve(noisy, p, run)
    noisy.memo.forget()
    if p.level < 1e-9:  # below the rounding of the data
        return pilot
    spectrum = np.ones((len(data), 8, 8)) if noisy.spectrum is None else noisy.spectrum
    if len(data) == 1 or p.coupling == "opponent":
        return _refine(data, pilot, spectrum, noisy, p, run)
    if (axes := _components(pilot)) is not None:
        return mix(axes.T, _refine(mix(axes, data), mix(axes, pilot), mix(axes**2, spectrum), noisy, p, run))
    bands = (slice(c, c + 1) for c in range(len(data)))
    return np.concatenate([_refine(data[band], pilot[band], spectrum[band], noisy, p, run) for band in bands])


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    image = _one_scale(noisy, p, run)
    if not p.coarse * p.level or min(image.shape[1:]) < 48:
        return image
    # Blotches wider than a patch survive the groups. In the means of 4×4 they are fine noise again.
    half = halve(image, 2)
    means = halve(half, 2)
    lowest = None if noisy.spectrum is None else np.broadcast_to(noisy.spectrum[:, :1, :1], noisy.spectrum.shape)
    fainter = replace(p, grids=1, views=min(p.views, 1), **{name: p.coarse * getattr(p, name) for name in SCALED})
    change = _one_scale(noisy.of(means, spectrum=lowest, shares=None), fainter, run.inner()) - means
    return image + double(double(change, half.shape[1:]), image.shape[1:])


METHOD = Method(
    name="nonlocal-tv-stokes",
    energy=__doc__,
    summary="Filter groups of similar patches, guided by oriented-tv-stokes",
    choose="The most accurate method here on images. It keeps fine texture, and follows a camera's noise.",
    source="This project's own, after Dabov, Foi, Katkovnik and Egiazarian's BM3D",
    params=Params,
    solve=solve,
    solvers=("admm",),
    dims=(2,),
    searched=False,
    footprint=50,
)
