"""tvrestore.reconstruct."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, listed
from ..result import Result
from ..tasks import runs
from ..tasks.arrays import grid_steps
from ..tasks.reconstruct import bare_earth, blunders, input_checks, profiles, tiler, wild_lines
from ..tasks.reconstruct.ground import Ground
from ..tasks.request import Request
from ..tiling import memory as memories


def reconstruct(
    shape: Sequence[int],
    points: ArrayLike | None = None,
    contours: Sequence[tuple[float, ArrayLike]] | None = None,
    method: str | None = None,
    *,
    vectors: ArrayLike | None = None,
    tangents: ArrayLike | None = None,
    spacing: Sequence[float] | None = None,
    breaklines: Sequence[ArrayLike] | None = None,
    flat: Sequence[Any] | None = None,
    boundary: Sequence[Any] | None = None,
    min: float | None = None,
    max: float | None = None,
    max_distance: float | None = None,
    wrap: bool = False,
    keep_blunders: bool = False,
    validate: bool = False,
    uncertainty: bool = False,
    find_ground: bool = False,
    memory: int | str | None = None,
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
        The grid's rows and columns. One length alone asks for a profile, whose `points` are (place, height) and
        whose `vectors` are (place, slope). It takes no lines or polygons.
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
        A cell's height and width, in the unit of length that `vectors` and `max_distance` use.
    breaklines
        Lines of (row, column) vertices, across which the surface may jump.
    flat, boundary
        Polygons: each is an array of vertices, or a list of rings. A flat is level at the height of its shore.
        Cells outside the boundary are NaN.
    min, max
        Bounds on the surface.
    max_distance
        Cells further than this from all data are NaN.
    wrap
        The left and right edges meet, as on a global grid.
    keep_blunders
        Fit wild heights too. By default they are left out, and `result.details["blunders"]` has their rows.
    validate
        Put the root mean square error on data that is left out of the fit in `result.details["validation_rmse"]`.
    uncertainty
        Put each cell's expected error in `result.details["uncertainty"]`, as an array of the grid's shape.
    find_ground
        Fit only the points that are ground, and not trees or buildings. `spacing` and the heights must be in metres.

    The other arguments are those of `denoise`. Some parameters may be maps of the grid's shape.

    Examples
    --------
    >>> import tvrestore
    >>> result = tvrestore.reconstruct((5, 5), points=[(0, 0, 1.0), (0, 4, 5.0), (4, 0, 1.0)])
    >>> result.image[4].round(3).tolist()
    [1.0, 2.0, 3.0, 4.0, 5.0]
    """
    run = runs.start_run(tol, max_iter, callback)
    is_profile = np.shape(shape) == (1,)
    if is_profile:
        if any(one is not None for one in (contours, tangents, breaklines, flat, boundary)) or find_ground:
            raise InputError("a profile takes only `points` and `vectors`")
        if validate or uncertainty:  # each point that is left out would still have its twin
            raise InputError("`validate` and `uncertainty` are for surfaces, and not for profiles")
        shape = (2, shape[0])
        points, vectors, params = profiles.on_two_rows(points, vectors, params)
        spacing = None if spacing is None else np.broadcast_to(spacing, 2).tolist()
    contours = None if contours is None else input_checks.checked_contours(contours)
    points = input_checks.table(points, 3, "points")
    if find_ground and len(points):
        with runs.on_cores(jobs):
            points = points[bare_earth.find(points * [*np.broadcast_to(1 if spacing is None else spacing, 2), 1])]
    is_trusted = keep_blunders or find_ground
    wild = np.empty(0, int) if is_trusted else blunders.screen(points, contours or (), grid_steps(spacing, 2))
    run.details["blunders"] = points[wild].tolist()
    if len(wild):
        named = listed(f"{height:.12g} at ({row:g}, {column:g})" for row, column, height in points[wild])
        logging.getLogger("tvrestore").warning(f"wild heights are left out: {named}; keep_blunders keeps them")
        points = np.delete(points, wild, axis=0)
    if contours and not keep_blunders:
        contours = [(level, input_checks.table(line, 2, "a contour's vertices")) for level, line in contours]
        for number in reversed(wild_lines.screen(contours)):
            level, line = contours.pop(number)
            run.details["blunders"].append([*line[0].tolist(), level])
            message = f"contour {number} is left out, as its level of {level:.12g} is wild; keep_blunders keeps it"
            logging.getLogger("tvrestore").warning(message)
    ground = Ground.checked(
        shape,
        points,
        contours,
        vectors=vectors,
        tangents=tangents,
        spacing=spacing,
        breaklines=breaklines,
        flat=flat,
        boundary=boundary,
        min=min,
        max=max,
        max_distance=max_distance,
        wrap=wrap,
    )
    with runs.on_cores(jobs):
        request = Request(method, solver, params)
        budget = memories.budget(memory)
        result = tiler.build(ground, request, validate, budget, lambda: np.zeros(ground.shape), run, None, uncertainty)
    if uncertainty:
        result.details["uncertainty"] = result.details["uncertainty"][0 : shape[0], 0 : shape[1]]
    return profiles.first_row(result) if is_profile else result
