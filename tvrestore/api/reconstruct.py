"""tvrestore.reconstruct."""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import registry
from ..errors import InputError
from ..methods.reconstruct._base import Survey
from ..operators import plates
from ..operators.sampling import checked_span
from ..parameters import check_number
from ..planning import arrays, runs, surveying
from ..result import Result


def _usual_method(survey: Survey, has_points: bool) -> str:
    if not len(survey.vectors) + len(survey.tangents):
        return "terrain"
    if len(survey.levels) or len(survey.tangents):
        return "vector-matching"
    return "sparse-tv" if has_points else "tv-h1-curl-free"


def reconstruct(
    shape: Sequence[int],
    points: ArrayLike | None = None,
    contours: Sequence[tuple[float, ArrayLike]] | None = None,
    method: str | None = None,
    *,
    vectors: ArrayLike | None = None,
    tangents: ArrayLike | None = None,
    spacing: Sequence[float] | None = None,
    solver: str | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    callback: runs.Callback = None,
    jobs: int | None = None,
    **params: Any,
) -> Result:
    """Build a surface on a grid from sparse heights and vectors.

    Places are (row, column), as in indexing, with whole numbers at the cells' centres. They need not
    be whole. `result.details["misfit"]` is the root mean square error at the given heights.

    Parameters
    ----------
    shape
        The grid's rows and columns.
    points
        Rows of (row, column, height).
    contours
        Pairs of a level and its line's vertices, as `skimage.measure.find_contours` gives them.
    method
        By default "terrain" for heights alone. With vectors: "vector-matching" if there are contours,
        "sparse-tv" if there are points, and else "tv-h1-curl-free".
    vectors, tangents
        Rows of (row, column, down, across): the gradient there, or the direction of the level line.
    spacing
        A cell's height and width, in the unit of length that `vectors` use.

    The other arguments are those of `denoise`. Some parameters may be maps of the grid's shape.

    Examples
    --------
    >>> import tvrestore
    >>> result = tvrestore.reconstruct((5, 5), points=[(0, 0, 1.0), (0, 4, 5.0), (4, 0, 1.0)])
    >>> result.image[4].round(3).tolist()
    [1.0, 2.0, 3.0, 4.0, 5.0]
    """
    run = runs.start_run(tol, max_iter, callback)
    if np.shape(shape) != (2,):
        raise InputError(f"shape must be (rows, columns), not {shape}")
    rows, columns = (check_number("each side of the grid", n, kind=int, low=2) for n in shape)
    steps = arrays.grid_steps(spacing, 2)
    cell = 1.0 if spacing is None else min(check_number("spacing", spacing, kind=tuple)[-2:])
    survey = surveying.survey((rows, columns), steps, cell, points, contours, vectors, tangents)
    entry = registry.get("reconstruct", method or _usual_method(survey, points is not None and np.size(points) > 0))
    solver, given = entry.solver(solver), entry.check(params)
    if entry.name == "terrain" and len(survey.vectors) + len(survey.tangents):
        logging.getLogger("tvrestore").warning("terrain uses heights alone, so the vectors are left out")
    if entry.name == "terrain" or not len(survey.vectors):
        surveying.check_span(survey)
    data = survey.heights
    run.scale = checked_span(float(data.values.max()) - float(data.values.min()) or survey.slope)
    offset = float(data.values.mean())
    run.degree = entry.degree
    scaled = survey.scaled(offset, run.scale)
    with runs.on_cores(jobs):
        if entry.tune and set(entry.fields) - set(given):
            given |= entry.tune(scaled, given)
        values = entry.complete(given, survey)
        surface = entry.solve(scaled, entry.params(**entry.scaled(values, 1 / run.scale)), run) * run.scale + offset
    if not np.isfinite(surface).all():
        raise runs.diverged(entry.name)
    errors = plates.sample(surface, data.places) - data.values
    run.details["misfit"] = math.sqrt(np.average(errors**2, weights=data.weights))
    return runs.finish(surface, entry, solver, values, None, run)
