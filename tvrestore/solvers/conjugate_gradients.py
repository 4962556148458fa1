"""Preconditioned conjugate gradients, for a positive semi-definite operator on arrays of any shape."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray

from ..operators.norms import dot

Operator = Callable[[ndarray], ndarray]


def solve(operator: Operator, right: ndarray, tol: float, max_iter: int, precondition: Operator = np.copy) -> ndarray:
    """x with operator(x) = right, from 0, once the preconditioned residual has fallen by the factor `tol`."""
    x = np.zeros_like(right)
    residual = right.copy()
    direction = precondition(residual)
    size = first_size = dot(residual, direction)
    for _ in range(max_iter):
        if size <= tol**2 * first_size:
            break
        image = operator(direction)
        curvature = dot(direction, image)
        if not curvature > 0:  # only rounding is left, in a mode that the operator does not see
            break
        x += size / curvature * direction
        residual -= size / curvature * image
        preconditioned = precondition(residual)
        size_before, size = size, dot(residual, preconditioned)
        direction = preconditioned + size / size_before * direction
    return x
