"""Predict the missing pixels of a patch from the 31 patches most like it, by ridge regression on its known ones."""

import numpy as np
from numpy import ndarray

from .compile import helper, kernel
from .lanes import below, load, lowest_bit, repeated, splat, store, total

COUNT, WIDTH = 31, 32  # a row holds the neighbours' values at one pixel, and then the patch's own


@helper
def _insert(keys: ndarray, found: ndarray, key: float, place: int) -> None:
    k = COUNT - 1
    while k and keys[k - 1] > key:
        keys[k], found[k] = keys[k - 1], found[k - 1]
        k -= 1
    keys[k], found[k] = key, place


@kernel
def nearest(
    guide: ndarray,
    trust: ndarray,
    corners: ndarray,
    side: int,
    reach: int,
    order: ndarray,
    keys: ndarray,
    groups: ndarray,
) -> None:
    """For the patch at each flat index of `corners`, the nearest others, by squared differences times `trust`.

    Candidates lie up to `reach` rows away, in the `order` given, and in 24 columns. `keys` has room for 56.
    """
    stride = guide.shape[1]
    for g in range(len(corners)):
        corner, found = corners[g], groups[g]
        for k in range(WIDTH):
            keys[k], found[k] = np.inf, corner
        for down in order:
            first = corner + down * stride - reach
            a = b = c = splat(0)
            for y in range(side):
                for at in range(y * stride, y * stride + side):
                    own, weight = repeated(guide, corner + at), repeated(trust, corner + at)
                    p, q = load(guide, first + at) - own, load(guide, first + at + 8) - own
                    r = load(guide, first + at + 16) - own
                    a, b, c = a + p * p * weight, b + q * q * weight, c + r * r * weight
            store(keys, WIDTH, a)
            store(keys, WIDTH + 8, b)
            store(keys, WIDTH + 16, c)
            for lane in range(0, 24, 8):
                better = np.intp(below(load(keys, WIDTH + lane), repeated(keys, COUNT - 1)))
                while better:
                    k = lane + lowest_bit(better)
                    if keys[WIDTH + k] < keys[COUNT - 1] and first + k != corner:
                        _insert(keys, found, keys[WIDTH + k], first + k)
                    better &= better - 1


@helper
def _products(rows: ndarray, count: int, gram: ndarray) -> None:
    """Σ row·rowᵀ over the first rows, two lines of the matrix at a time."""
    for i in range(0, WIDTH, 2):
        a = b = c = d = e = f = g = h = splat(0)
        for n in range(count):
            at = n * WIDTH
            x, y = repeated(rows, at + i), repeated(rows, at + i + 1)
            p, q, r, s = load(rows, at), load(rows, at + 8), load(rows, at + 16), load(rows, at + 24)
            a, b, c, d = a + x * p, b + x * q, c + x * r, d + x * s
            e, f, g, h = e + y * p, f + y * q, g + y * r, h + y * s
        at = i * WIDTH
        for value in (a, b, c, d, e, f, g, h):
            store(gram, at, value)
            at += 8


@helper
def _solve(gram: ndarray, ridge: float, shares: ndarray) -> float:
    """Solve for the neighbours' `shares`, by elimination. The last column is the right side. Returns the misfit."""
    for i in range(COUNT):
        gram[i, i] += ridge
    for i in range(COUNT):
        inverse = np.float32(1) / gram[i, i]
        for j in range(i + 1, WIDTH):
            factor = gram[i, j] * inverse
            for k in range(j // 8 * 8, WIDTH, 8):
                store(gram, j * WIDTH + k, load(gram, j * WIDTH + k) - load(gram, i * WIDTH + k) * factor)
    shares[COUNT] = 0
    for i in range(COUNT - 1, -1, -1):
        rest = gram[i, COUNT]
        for j in range(i + 1, COUNT):
            rest -= gram[i, j] * shares[j]
        shares[i] = rest / gram[i, i]
    return max(gram[COUNT, COUNT], 0)


@kernel
def predict(
    image: ndarray, known: ndarray, groups: ndarray, side: int, numbers: ndarray, rows: ndarray,
    gram: ndarray, shares: ndarray, sums: ndarray, weights: ndarray,
) -> None:  # fmt: skip
    """Add each patch's predictions to `sums`, and their weights to `weights`. Images are (channels, flat).

    The last of a group is the patch itself. Every patch is taken less its mean over that one's known pixels.
    `numbers` are the row length, the ridge over the mean square, a floor on the misfit, and the least ridge.
    """
    stride, area = int(numbers[0]), side * side
    for g in range(len(groups)):
        found, seen, lost = groups[g], 0, len(image) * area
        for c in range(len(image)):
            first, last = seen, lost
            for y in range(side):
                for at in range(y * stride, y * stride + side):
                    n = seen if known[found[COUNT] + at] else lost - 1
                    seen, lost = (seen + 1, lost) if known[found[COUNT] + at] else (seen, lost - 1)
                    for k in range(WIDTH):
                        rows[n, k] = image[c, found[k] + at]
            for k in range(0, WIDTH, 8):
                mean = splat(0)
                for n in range(first, seen):
                    mean = mean + load(rows, n * WIDTH + k)
                mean = mean / (seen - first)
                store(rows, (len(image) * area + c) * WIDTH + k, mean)
                for n in range(first, seen):
                    store(rows, n * WIDTH + k, load(rows, n * WIDTH + k) - mean)
                for n in range(lost, last):
                    store(rows, n * WIDTH + k, load(rows, n * WIDTH + k) - mean)
        _products(rows, seen, gram)
        power = 0.0
        for k in range(COUNT):
            power += gram[k, k]
        ridge = numbers[1] * power / COUNT + numbers[3] * seen
        weight = 1 / (_solve(gram, np.float32(ridge), shares) / seen + numbers[2])
        n = len(image) * area
        for c in range(len(image)):
            for y in range(side):
                for at in range(found[COUNT] + y * stride, found[COUNT] + y * stride + side):
                    if not known[at]:
                        n -= 1
                        value = splat(0)
                        for k in range(0, WIDTH, 8):
                            value = value + load(rows, n * WIDTH + k) * load(shares, k)
                        store(gram, 0, total(value))
                        sums[c, at] += weight * (gram[0, 0] + rows[len(image) * area + c, COUNT])
                        weights[at] += weight / len(image)
