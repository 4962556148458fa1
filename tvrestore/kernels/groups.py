"""Filter groups of 16 patches of 8×8: a DCT of each, Haar across them, a Wiener gain, and a weighted average.

A patch is eight lanes, and stays in registers through its transform. Its spectrum is stored transposed.
"""

import math
from typing import Any

from numpy import ndarray

from .compile import helper, kernel
from .lanes import after, before, load, most, repeated, splat, store, total, transposed

C1, C2, C3, C4, C5, C6, C7 = (math.cos(k * math.pi / 16) / 2 for k in range(1, 8))
HALF = math.sqrt(0.5)
# Where things lie in the scratch array.
NOISY, PILOT, SCRATCH = 0, 1024, 2048


@helper
def _odd(a: Any, b: Any, c: Any, d: Any) -> Any:
    """The odd half of the DCT, which is its own transpose."""
    return (
        a * C1 + b * C3 + c * C5 + d * C7,
        a * C3 - b * C7 - c * C1 - d * C5,
        a * C5 - b * C1 + c * C7 + d * C3,
        a * C7 - b * C5 + c * C3 - d * C1,
    )


@helper
def _dct(x: Any) -> Any:
    a, b, c, d = x[0] + x[7], x[1] + x[6], x[2] + x[5], x[3] + x[4]
    odd = _odd(x[0] - x[7], x[1] - x[6], x[2] - x[5], x[3] - x[4])
    e, f, g, h = a + d, b + c, a - d, b - c
    return (e + f) * C4, odd[0], g * C2 + h * C6, odd[1], (e - f) * C4, odd[2], g * C6 - h * C2, odd[3]


@helper
def _inverse_dct(x: Any) -> Any:
    e, f, g, h = (x[0] + x[4]) * C4, (x[0] - x[4]) * C4, x[2] * C2 + x[6] * C6, x[2] * C6 - x[6] * C2
    a, b, c, d = e + g, f + h, f - h, e - g
    p, q, r, s = _odd(x[1], x[3], x[5], x[7])
    return a + p, b + q, c + r, d + s, d - s, c - r, b - q, a - p


@helper
def _rows(image: ndarray, at: int, stride: int) -> Any:
    return (
        load(image, at), load(image, at + stride), load(image, at + 2 * stride), load(image, at + 3 * stride),
        load(image, at + 4 * stride), load(image, at + 5 * stride), load(image, at + 6 * stride),
        load(image, at + 7 * stride),
    )  # fmt: skip


@helper
def _put(image: ndarray, at: int, stride: int, rows: Any) -> None:
    store(image, at, rows[0])
    store(image, at + stride, rows[1])
    store(image, at + 2 * stride, rows[2])
    store(image, at + 3 * stride, rows[3])
    store(image, at + 4 * stride, rows[4])
    store(image, at + 5 * stride, rows[5])
    store(image, at + 6 * stride, rows[6])
    store(image, at + 7 * stride, rows[7])


@helper
def _haar(work: ndarray, start: int, span: int) -> None:
    """One level of the Haar transform, in place: sums and differences of the patches `span` values apart."""
    for pair in range(start, start + 1024, 2 * span):
        for at in range(pair, pair + 64, 8):
            a, b = load(work, at) * HALF, load(work, at + span)
            store(work, at, a + b * HALF)
            store(work, at + span, a - b * HALF)


@helper
def _shrink(work: ndarray, variance: ndarray, level: Any, terms: ndarray) -> Any:
    """Replace the noisy spectra by their estimates, and return the noise that is left in them."""
    mean, left = work[NOISY], splat(0)  # the group's mean is kept, and is no texture
    work[NOISY] = work[PILOT] = 0
    for k in range(0, 1024, 64):
        t = terms.shape[1] if k else 0
        for band in range(0, 64, 8):
            at = k + band
            y, p, noise = load(work, NOISY + at), load(work, PILOT + at), load(variance, band) * level
            up, down = load(work, PILOT + at + (-8 if band else 8)), load(work, PILOT + at + (8 if band < 56 else -8))
            around = before(p * p) + after(p * p) + up * up + down * down
            signal = p * (p * repeated(terms, t) + y * repeated(terms, t + 1)) + around * repeated(terms, t + 2)
            signal = most(signal + noise * repeated(terms, t + 3), 0)
            gain, prior = signal / (signal + noise), p * repeated(terms, t + 4)
            store(work, NOISY + at, prior + gain * (y - prior))
            left = left + gain * gain
    work[NOISY] = mean
    return total(left) + 1


@kernel
def filter_groups(
    noisy: ndarray, pilot: ndarray, groups: ndarray, variance: ndarray, levels: ndarray, terms: ndarray,
    window: ndarray, work: ndarray, sums: ndarray, weights: ndarray,
) -> None:  # fmt: skip
    """Add each group's filtered patches to `sums`, and their weights to `weights`.

    `groups` (count, 16) holds flat indices into the four images. A group's noise is `variance` (8, 8),
    transposed, times its entry in `levels`. `terms` are the constants of the signal's energy.
    """
    stride = noisy.shape[1]
    for g in range(len(groups)):
        for side in range(2):
            image, start = (pilot, PILOT) if side else (noisy, NOISY)
            for k in range(16):
                _put(work, start + 64 * k, 8, _dct(transposed(_dct(_rows(image, groups[g, k], stride)))))
            for level in range(4):
                _haar(work, start, 64 << level)
        weight = 1 / _shrink(work, variance, repeated(levels, g), terms)
        for level in range(4):
            _haar(work, NOISY, 512 >> level)
        for k in range(16):
            _put(work, PILOT, 8, _inverse_dct(transposed(_inverse_dct(_rows(work, NOISY + 64 * k, 8)))))
            for row in range(8):
                at, share = groups[g, k] + row * stride, load(window, 8 * row) * weight
                store(sums, at, load(sums, at) + share * load(work, PILOT + 8 * row))
                store(weights, at, load(weights, at) + share)
