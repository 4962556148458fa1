"""A profile is solved as a grid of two equal rows. The energy is then twice a row's, with the same minimiser."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from ...result import Result
from . import input_checks


def _twice(rows: ndarray) -> ndarray:
    return np.vstack([np.insert(rows, 0, row, axis=1) for row in (0, 1)])


def on_two_rows(
    points: ArrayLike | None, vectors: ArrayLike | None, params: Mapping[str, Any]
) -> tuple[ndarray, ndarray, dict[str, Any]]:
    """Points (place, height), vectors (place, slope) and maps of parameters, for that grid."""
    slopes = np.insert(input_checks.table(vectors, 2, "vectors"), 1, 0, axis=1)
    maps = {name: np.stack([value] * 2) for name, value in params.items() if np.ndim(value) == 1}
    return _twice(input_checks.table(points, 2, "points")), _twice(slopes), {**params, **maps}


def first_row(result: Result) -> Result:
    """The result for the profile itself."""
    params = {name: value[0] if np.ndim(value) == 2 else value for name, value in result.params.items()}
    details = result.details | {"blunders": [row[1:] for row in result.details["blunders"] if row[0] == 0]}
    return replace(result, image=result.image.mean(axis=0), params=params, details=details)
