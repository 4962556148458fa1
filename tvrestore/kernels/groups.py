"""Filter groups of 16 patches of 8×8: Haar across them, a DCT of each, a Wiener gain, and a weighted average.

The scratch array holds the noisy group and then the pilot's, as (patch, row, lane), and then `_patches_in`.
"""

from collections.abc import Callable

from numpy import ndarray

from .compile import kernel
from .cosines import Rows, dct, inverse_dct
from .lanes import least, most, picked, total, zeros
from .tracing import Carried, Memory, Span, Value, counted, traced

PILOT = 1024
COUNTS = 2048
SCRATCH = 2064


def _haar(x: Rows) -> Rows:
    """Plain sums and differences, the sum of all first. The k-th has the noise of `_patches_in(k)` patches."""
    if len(x) == 1:
        return x
    return [*_haar([a + b for a, b in zip(x[::2], x[1::2])]), *(a - b for a, b in zip(x[::2], x[1::2]))]


def _inverse_haar(x: Rows) -> Rows:
    """The transpose of `_haar`, which undoes it once each term is divided by `_patches_in`."""
    if len(x) == 1:
        return x
    half = len(x) // 2
    return [both for a, b in zip(_inverse_haar(x[:half]), x[half:]) for both in (a + b, a - b)]


def _patches_in(term: int) -> int:
    return 32 >> max(term.bit_length(), 1)


def _each_patch(work: Memory, stop: int, transform: Callable[[Rows], Rows]) -> None:
    for at in counted(0, stop, 64):
        for row, lanes in enumerate(transform([work[Span(at + 8 * row)] for row in range(8)])):
            work[Span(at + 8 * row)] = lanes


def _shrink(work: Memory, variance: Memory, level: Value, terms: Memory) -> Value:
    """Replace the noisy spectra by their estimates, and return the noise that is left in them."""
    # the group's mean is kept, and is no texture
    mean = work[0]
    left = Carried(zeros())
    work[0] = work[PILOT] = 0
    for k in counted(0, 16):
        patch = work + 64 * k
        count = work[COUNTS + k]
        own, joint, near, offset, share = (terms[least(k, 1), n] for n in range(5))
        pilot = [patch[Span(PILOT + 8 * band)] for band in range(8)]
        squares = [p * p for p in pilot]
        inverse = 1 / count
        for band, (p, square) in enumerate(zip(pilot, squares)):
            y = patch[Span(8 * band)]
            noise = variance[band, Span(0)] * (level * count)
            around = picked(square, (1, 0, 1, 2, 3, 4, 5, 6)) + picked(square, (1, 2, 3, 4, 5, 6, 7, 6))
            around += squares[abs(band - 1)] + squares[7 - abs(6 - band)]
            signal = most(square * own + p * y * joint + around * near + noise * offset, 0)
            gain = signal / (signal + noise)
            prior = p * share
            patch[Span(8 * band)] = (prior + gain * (y - prior)) * inverse
            left.value += gain * gain
    work[0] = mean / 16
    return total(left.value) + 1


@traced
def _filter(
    noisy: Memory,
    pilot: Memory,
    groups: Memory,
    variance: Memory,
    levels: Memory,
    terms: Memory,
    window: Memory,
    work: Memory,
    sums: Memory,
    weights: Memory,
) -> None:
    stride = noisy.shape[1]
    for k in range(16):
        work[COUNTS + k] = _patches_in(k)
    for g in counted(0, groups.shape[0]):
        for image, start in ((noisy, 0), (pilot, PILOT)):
            for row in counted(0, 8):
                for k, lanes in enumerate(_haar([(image + row * stride)[Span(groups[g, k])] for k in range(16)])):
                    work[Span(start + 64 * k + 8 * row)] = lanes
        _each_patch(work, COUNTS, dct)
        weight = 1 / _shrink(work, variance, levels[g], terms)
        _each_patch(work, PILOT, inverse_dct)
        for row in counted(0, 8):
            for k, lanes in enumerate(_inverse_haar([work[Span(64 * k + 8 * row)] for k in range(16)])):
                work[Span(64 * k + 8 * row)] = lanes
        shares = [window[row, Span(0)] * weight for row in range(8)]
        for patch in counted(0, 16):
            corner = groups[g, patch]
            for y, share in enumerate(shares):
                at = Span(corner + y * stride)
                sums[at] += share * work[Span(64 * patch + 8 * y)]
                weights[at] += share


@kernel
def filter_groups(
    noisy: ndarray,
    pilot: ndarray,
    groups: ndarray,
    variance: ndarray,
    levels: ndarray,
    terms: ndarray,
    window: ndarray,
    work: ndarray,
    sums: ndarray,
    weights: ndarray,
) -> None:
    """Add each group's filtered patches to `sums`, and their weights to `weights`.

    `groups` (count, 16) holds flat indices into the four images. A group's noise is `variance` (8, 8),
    transposed, times its entry in `levels`. `terms` are the constants of the signal's energy.
    """
    _filter(noisy, pilot, groups, variance, levels, terms, window, work, sums, weights)
