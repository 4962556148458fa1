"""The orthonormal DCT-II of a block of 8×8 that is held as eight rows of lanes. A spectrum is held transposed."""

import math
from collections.abc import Sequence

from .lanes import transposed
from .tracing import Value

C1, C2, C3, C4, C5, C6, C7 = (math.cos(k * math.pi / 16) / 2 for k in range(1, 8))
Rows = Sequence[Value]


def _odd(a: Value, b: Value, c: Value, d: Value) -> Rows:
    """The odd half of the DCT, which is its own transpose."""
    return (
        a * C1 + b * C3 + c * C5 + d * C7,
        a * C3 - b * C7 - c * C1 - d * C5,
        a * C5 - b * C1 + c * C7 + d * C3,
        a * C7 - b * C5 + c * C3 - d * C1,
    )


def _down(x: Rows) -> Rows:
    a, b, c, d = (x[k] + x[7 - k] for k in range(4))
    odd = _odd(*(x[k] - x[7 - k] for k in range(4)))
    e = a + d
    f = b + c
    g = a - d
    h = b - c
    return (e + f) * C4, odd[0], g * C2 + h * C6, odd[1], (e - f) * C4, odd[2], g * C6 - h * C2, odd[3]


def _inverse(x: Rows) -> Rows:
    e = (x[0] + x[4]) * C4
    f = (x[0] - x[4]) * C4
    g = x[2] * C2 + x[6] * C6
    h = x[2] * C6 - x[6] * C2
    a = e + g
    b = f + h
    c = f - h
    d = e - g
    p, q, r, s = _odd(x[1], x[3], x[5], x[7])
    return a + p, b + q, c + r, d + s, d - s, c - r, b - q, a - p


def dct(block: Rows) -> Rows:
    return _down(transposed(_down(block)))


def inverse_dct(spectrum: Rows) -> Rows:
    return _inverse(transposed(_inverse(spectrum)))
