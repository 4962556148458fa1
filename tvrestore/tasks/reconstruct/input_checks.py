"""Check a user's points, contours and vectors, and lay them on the grid."""

import logging
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError
from ...methods.reconstruct._base import Heights, Observations

LONGEST = 0.9  # segments are cut to this many cells, so that a contour's cells touch
FRAME_WIDTH = 0.01  # in cells
log = logging.getLogger("tvrestore")


def table(values: Any, width: int, name: str) -> ndarray:
    try:
        rows = np.empty((0, width)) if values is None or not len(values) else np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be rows of {width} numbers") from error
    if rows.ndim != 2 or rows.shape[1] != width:
        raise InputError(f"{name} must be rows of {width} numbers, not an array of shape {rows.shape}")
    if not np.isfinite(rows).all():
        raise InputError(f"{name} must be finite; leave out the rows that hold NaN")
    return rows


def inside(places: ndarray, shape: Sequence[int], shift: Any = (0, 0)) -> ndarray:
    """Which rows that begin with a place lie on a grid, once they are shifted."""
    down, across = (
        (places[:, k] >= -0.500001 - shift[k]) & (places[:, k] <= shape[k] - 0.499999 - shift[k]) for k in (0, 1)
    )
    return down & across


def checked_contours(contours: Iterable) -> list[tuple[float, Any]]:
    """Each contour's level, with its vertices as they were given."""
    try:
        return [(float(level), vertices) for level, vertices in contours]
    except (TypeError, ValueError) as error:
        raise InputError("contours must be pairs of a level and an array of (row, column) vertices") from error


def _along_frame(vertices: ndarray, levels: ndarray, is_segment: ndarray) -> ndarray:
    """The segments on an edge of the lines' extent that several levels follow: a sheet's frame, which cut polygons."""
    found = np.zeros_like(is_segment)
    for coordinates in vertices.T if is_segment.any() else ():
        for edge in (coordinates.min(), coordinates.max()):
            is_on_edge = np.abs(coordinates - edge) < FRAME_WIDTH
            follows = is_segment & is_on_edge[:-1] & is_on_edge[1:]
            found |= follows & (len(np.unique(levels[:-1][follows])) > 1)
    return found


def _trace(contours: Iterable, shape: Sequence[int], steps: Sequence[float]) -> Heights:
    """The contours' vertices, with more where segments are long, each with its share of the length."""
    pairs = checked_contours(contours)
    lines = [table(vertices, 2, "a contour's vertices") for _, vertices in pairs]
    levels = table([[level] for level, _ in pairs], 1, "contour levels")[:, 0]
    vertices = np.concatenate([np.empty((0, 2)), *lines])
    owners = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
    starts = vertices[:-1]
    moves = np.diff(vertices, axis=0)
    # Clip each segment to the grid first, so that a line far outside costs nothing.
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = np.sort([(-0.5 - starts) / moves, (np.array(shape) - 0.5 - starts) / moves], axis=0)
    enter = np.fmax(np.fmax(*crossings[0].T), 0)
    leave = np.fmin(np.fmin(*crossings[1].T), 1)
    real = (owners[1:] == owners[:-1]) & moves.any(axis=1) & (enter < leave)
    real &= ~_along_frame(vertices, levels[owners], real)
    starts = starts[real] + enter[real, None] * moves[real]
    moves = moves[real] * (leave - enter)[real, None]
    owners = owners[:-1][real]
    cuts = np.maximum(np.ceil(np.abs(moves).max(axis=1, initial=0) / LONGEST).astype(int), 1)
    piece = np.repeat(np.arange(len(cuts)), cuts)
    steps_along = (moves / cuts[:, None])[piece]
    places = starts[piece] + (np.arange(len(piece)) - (np.cumsum(cuts) - cuts)[piece])[:, None] * steps_along
    # Each piece gives half of itself to either end. Where pieces join, the two halves are one vertex.
    ends = np.stack([places, places + steps_along], axis=1).reshape(-1, 2)
    halves = np.repeat(steps_along * steps / 2, 2, axis=0)
    numbers = np.repeat(owners[piece], 2)
    fresh = np.ones(len(ends), bool)
    fresh[1:] = (np.abs(np.diff(ends, axis=0)).max(axis=1, initial=0) > 1e-9) | (np.diff(numbers) != 0)
    vertex = np.cumsum(fresh) - 1
    heading = np.column_stack([np.bincount(vertex, part) for part in halves.T]).astype(float)
    heading /= np.maximum(np.hypot(*heading.T), 1e-300)[:, None]
    return Heights(
        ends[fresh], levels[numbers[fresh]], np.bincount(vertex, np.hypot(*halves.T)), numbers[fresh], heading
    )


def _warn_of_conflicts(points: ndarray) -> None:
    if 1 < len(points) <= 200_000:
        ordered = points[np.argsort(points[:, :2] @ [1, 1j])]
        steps = np.diff(ordered, axis=0)
        if clashes := np.count_nonzero(~steps[:, :2].any(axis=1) & (steps[:, 2] != 0)):
            log.warning(f"{clashes} point(s) repeat a place with another height; the surface passes between them")


def on_grid(
    shape: tuple[int, int],
    steps: tuple[float, ...],
    points: Any,
    contours: Any,
    vectors: Any,
    tangents: Any,
    wrap: bool,
) -> tuple[ndarray, Heights, ndarray, ndarray]:
    """The points, the contours' vertices, the vectors and the tangents that lie on the grid."""
    tables = [table(points, 3, "points"), table(vectors, 4, "vectors"), table(tangents, 4, "tangents")]
    if wrap:
        tables = [np.column_stack([rows[:, 0], (rows[:, 1] + 0.5) % shape[1] - 0.5, rows[:, 2:]]) for rows in tables]
    points, vectors, tangents = kept = [rows if (on := inside(rows, shape)).all() else rows[on] for rows in tables]
    lines = _trace(contours if contours is not None else (), shape, steps)
    outside = sum(map(len, tables)) - sum(map(len, kept))
    if not len(points) + len(lines.values) + len(vectors):
        given = outside or (contours is not None and len(contours))
        raise InputError(
            "all the data lies outside the grid; check its bounds and coordinates" if given else "there is no data"
        )
    if outside:
        log.warning(f"{outside} point(s) lie outside the grid, and are left out")
    _warn_of_conflicts(points)
    return points, lines, vectors, tangents


def warn_of_bounds(heights: ndarray, low: float | None, high: float | None) -> None:
    """A few heights beyond a bound are noise. Most of them show that the bound is wrong."""
    for name, side, bound, is_beyond in (("min", "below", low, np.less), ("max", "above", high, np.greater)):
        if bound is not None and heights.size and (share := is_beyond(heights, bound).mean()) > 0.5:
            log.warning(f"{share:.0%} of the heights lie {side} --{name} {bound:g}, so the surface cannot follow them")


def check_span(data: Observations) -> None:
    """Refuse heights that cannot define a surface by themselves."""
    places = data.heights.places
    if len(data.levels) == 1 and not np.ptp(data.heights.values):
        raise InputError(
            f"every contour is at {data.levels[0]:g}, which defines no slope; add another level or a spot height"
        )
    if len(places) < 3:
        raise InputError(f"a surface needs at least 3 points, and {len(places)} lie on the grid")
    spreads = np.linalg.eigvalsh(np.cov(places.T))
    if spreads[0] <= 1e-10 * spreads[1] + 1e-12:
        raise InputError("the points are collinear, which leaves the slope across their line unknown; add one off it")
