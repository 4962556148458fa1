"""Small stand-ins for large arrays: mosaics of crops, block means, and quick fills."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from ..errors import InputError
from ..lazy import LazyArray

GOLDEN = (5**0.5 - 1) / 2


def mosaic(image: LazyArray, sizes: Sequence[int], counts: Sequence[int], align: int = 1) -> ndarray:
    """A grid of crops from (channels, *space), joined edge to edge.

    Crops start at multiples of `align`.
    """
    runs = []
    for length, size, count in zip(image.shape[1:], sizes, counts):
        if length <= size * count:
            runs.append([(slice(0, length), slice(0, length))])
        else:
            # Each crop lies at another place within its share, or all could meet a repeating pattern alike.
            room = length / count - size
            starts = [int(k * length / count + room * ((0.5 + GOLDEN * k) % 1)) for k in range(count)]
            starts = [start - start % align for start in starts]
            runs.append([(slice(s, s + size), slice(k * size, (k + 1) * size)) for k, s in enumerate(starts)])
    out = np.empty((image.shape[0], *(axis[-1][1].stop for axis in runs)), image.dtype)
    for crop in itertools.product(*runs):
        source, target = zip(*crop)
        out[(slice(None), *target)] = image[(slice(None), *source)]
    return out


def halve(image: ndarray, dims: int) -> ndarray:
    """The mean of each pair of cells along the last `dims` axes. An odd last cell stands alone."""
    for axis in range(image.ndim - dims, image.ndim):
        size = image.shape[axis]
        image = np.moveaxis(image, axis, 0)
        means = image[::2].copy(order="K")
        means[: size // 2] += image[1::2]
        means[: size // 2] /= 2
        image = np.moveaxis(means, 0, axis)
    return image


def double(image: ndarray, shape: Sequence[int]) -> ndarray:
    """Linear interpolation from the cells of `halve` back to `shape`."""
    for axis, size in enumerate(shape, image.ndim - len(shape)):
        near = np.arange(size) // 2
        far = np.clip(near + np.arange(size) % 2 * 2 - 1, 0, image.shape[axis] - 1)
        image = 0.75 * image.take(near, axis) + 0.25 * image.take(far, axis)
    return image


def push_pull(image: ndarray, known: ndarray) -> ndarray:
    """Fill the unknown cells with a smooth mean of the known cells near them, in linear time.

    `image` is (channels, *space) and `known` broadcasts to it. A channel with nothing known gets 0.
    """

    def fill(sums: ndarray, shares: ndarray) -> ndarray:
        means = sums / np.maximum(shares, np.finfo(sums.dtype).tiny)
        if shares.all() or means[0].size == 1:
            return means
        dims = means.ndim - 1
        return np.where(shares > 0, means, double(fill(halve(sums, dims), halve(shares, dims)), means.shape[1:]))

    return fill(np.where(known, image, 0), known.astype(image.dtype))


def extremes(values: ndarray) -> tuple[float, ...]:
    """The least and the greatest finite value, or nothing if there is none."""
    ends = (float(values.min()), float(values.max())) if values.size else ()
    return ends if all(map(math.isfinite, ends)) else extremes(values[np.isfinite(values)])


def rescaled(values: ndarray, offset: ArrayLike, scale: float) -> ndarray:
    """(values − offset) / scale in single precision. It is worked out in double where the values need that."""
    real = np.promote_types(values.dtype, np.float32) if 1e-30 < scale < 1e30 else np.dtype(float)
    shifted = np.subtract(values, np.asarray(offset, real), dtype=real)
    shifted /= real.type(scale)
    return shifted.astype(np.float32, copy=False)


def checked_span(span: float) -> float:
    """A range of values, unless it would overflow energies or reaches float32's limit, which GIS uses for nodata."""
    if not span < 1e100 or math.isclose(span, float(np.finfo(np.float32).max), rel_tol=1e-4):
        raise InputError(
            f"the values span {span:.2g}. If the extremes mark missing data, declare them as nodata or make them NaN."
        )
    return span


def crops(image: LazyArray, cells: int, align: int = 1, sizes: tuple[int, ...] | None = None) -> ndarray:
    """A mosaic of about `cells` cells from across (channels, *space). `sizes` are a crop's last sides."""
    shape = image.shape[1:]
    usual = [(1024,), (64, 64), (24, 24, 24) if cells < 1 << 18 else (16, 64, 64)]
    sizes = sizes or usual[min(len(shape), 3) - 1]
    sizes = (1,) * (len(shape) - len(sizes)) + sizes
    counts = [1] * len(shape)
    while math.prod(min(n, size * count) for n, size, count in zip(shape, sizes, counts)) < cells:
        unfilled = [axis for axis, n in enumerate(shape) if sizes[axis] * counts[axis] < n]
        if not unfilled:
            break
        counts[min(unfilled[::-1], key=counts.__getitem__)] += 1
    return mosaic(image, sizes, counts, align)
