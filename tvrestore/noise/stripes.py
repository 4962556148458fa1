"""Stripes: each row, or each column, has an offset of its own, as with line scanners and CMOS amplifiers.

Most of a row differs little from the row before, so the median difference is that of their offsets.
"""

import numpy as np
from numpy import ndarray

AXES = {"rows": -2, "columns": -1}
MAX_STEP_DEVIATIONS = 4.5  # deviations; a larger step between lines is an edge of the scene
MIN_STRIPE_TO_SCENE = 8  # how far plain stripes exceed the variance that the scene adds to a step
MIN_STRIPE_TO_NOISE = 0.15  # and the share of the noise's variance that they must have
MEDIAN_SQUARE = 0.455  # of a Gaussian variable of deviation 1


def _steps(plane: ndarray) -> tuple[ndarray, float]:
    """The median difference between neighbouring rows, and the variance of what the scene and the noise add to it."""
    differences = np.diff(plane.astype(float), axis=0)
    complete = np.isfinite(differences).all()
    whole, left, right = (
        np.median(part, 1) if complete else np.ma.median(np.ma.masked_invalid(part), 1).filled(np.nan)
        for part in (differences, *np.array_split(differences, 2, axis=1))
    )
    apart = (left - right)[np.isfinite(left - right)]
    return whole, float(np.median(apart**2) / MEDIAN_SQUARE / 4) if apart.size else 0.0


def _spread(steps: ndarray) -> float:
    """The offsets' variance. A slope of the scene drops out of second differences."""
    bends = np.diff(steps)[np.isfinite(np.diff(steps))]
    return float(np.median(bends**2) / MEDIAN_SQUARE / 6) if bends.size else 0.0


def offsets(plane: ndarray) -> ndarray:
    """Each row's offset: the least-squares fit to the steps, under the prior that offsets are independent."""
    from scipy.linalg import solveh_banded

    if min(plane.shape) < 4:
        return np.zeros(len(plane))
    steps, error = _steps(plane)
    if (variance := _spread(steps) - error / 3) <= 0:
        return np.zeros(len(plane))
    steps = np.nan_to_num(steps - np.nanmean(np.clip(steps, *np.nanquantile(steps, [0.02, 0.98]))), nan=np.inf)
    trusted = np.abs(steps) < MAX_STEP_DEVIATIONS * np.sqrt(2 * variance + error)
    # The scene's own slopes are alike in both halves of a row, so they exceed the error that was measured.
    ridge = max(4 * error / variance, 0.01)
    weights = np.pad(trusted * 1.0, 1)
    system = np.stack([-weights[:-1], weights[:-1] + weights[1:] + ridge])
    return solveh_banded(system, -np.diff(np.pad(np.where(trusted, steps, 0), 1)))


def removed(image: ndarray, along: str) -> ndarray:
    """(channels, *space) without its stripes. Each channel and slice has its own."""
    out = image.astype(np.promote_types(image.dtype, np.float32))
    lines = np.moveaxis(out, AXES[along], -2)
    for index in np.ndindex(lines.shape[:-2]):
        lines[index] -= offsets(lines[index])[:, None]
    return out


def shown(window: ndarray) -> str | None:
    """The way of the stripes that a 2-D window plainly shows, if any."""
    for along, axis in AXES.items():
        plane = np.moveaxis(window, axis, 0)
        if min(plane.shape) < 48 or not np.isfinite(plane).all():
            continue
        steps, error = _steps(plane)
        grain = np.median(np.diff(plane.astype(float), axis=1) ** 2) / MEDIAN_SQUARE / 2
        grey_level = float(np.ptp(plane)) / 255
        # The offsets must stand out from what the scene adds to the steps, from the noise, and from rounding.
        threshold = max(MIN_STRIPE_TO_SCENE * error, MIN_STRIPE_TO_NOISE * grain, grey_level**2)
        if _spread(steps) > threshold and error + grain > 0:
            return along
    return None


def simulate(clean: ndarray, rng: np.random.Generator, along: str, sigma: float) -> ndarray:
    """Offsets of deviation `sigma`, added to (channels, *space)."""
    shape = list(clean.shape)
    line_axis = -1 if along == "rows" else -2
    shape[line_axis] = 1
    return clean + rng.normal(0, sigma, shape)
