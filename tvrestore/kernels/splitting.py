"""One pass of ADMM over one term: apply a stencil, shrink, and add the adjoint to the descent.

Fields are indexed [field, z, y, x]. Each line of `taps` is (component, field, dz, dy) and the same
line of `weights` multiplies the values at x − 1, x and x + 1. Indices clamp at the border, which
gives forward differences their zero there and second differences their reflection.
"""

import numpy as np
from numpy import ndarray

from .compile import helper, kernel

SPLIT = 0
SQUARE = 1
MEASURE = 2


@helper
def _add_taps(source: ndarray, left: float, centre: float, right: float, out: ndarray) -> None:
    """out[x] += left·source[x − 1] + centre·source[x] + right·source[x + 1], with zeros beyond the ends."""
    size = source.size
    if size == 1 or (left == 0 and right == 0):
        for i in range(size):
            out[i] += centre * source[i]
        return
    middle = source[1:]
    after = source[2:]
    inner = out[1:]
    for i in range(size - 2):
        inner[i] += left * source[i] + centre * middle[i] + right * after[i]
    out[0] += centre * source[0] + right * source[1]
    out[size - 1] += left * source[size - 2] + centre * source[size - 1]


@kernel
def sweep(
    mode: int,
    x: ndarray,
    taps: ndarray,
    weights: ndarray,
    target: ndarray,
    local: ndarray,
    t: ndarray,
    kept: ndarray,
    numbers: ndarray,
    first: int,
    last: int,
    rows: ndarray,
    descent: ndarray,
) -> tuple[float, float]:
    """Treat planes `first` to `last`, and return their energy and their slack in optimality.

    With a = Ax − target, the state is `t` = z + b and `kept` = z / t, the share that shrinking kept.
    SPLIT advances it. SQUARE is a quadratic term, which has no state. MEASURE changes no state, and
    adds the Lagrangian's descent. `local` scales the weight by place; it and `target` may be empty.
    """
    _, depth, height, size = x.shape
    count = rows.shape[0] - 3
    weight = numbers[0]
    rho = numbers[1]
    relax = numbers[2]
    huber = numbers[3]
    zero = weight - weight
    one = np.float32(1)
    half = np.float32(0.5)
    lengths = rows[count]
    paired = rows[count + 1]
    strength = rows[count + 2]
    energy = 0.0
    slack = 0.0
    for i in range(size):
        strength[i] = weight
    for z in range(first, last):
        for y in range(height):
            for k in range(count):
                a = rows[k]
                if target.size:
                    for i in range(size):
                        a[i] = -target[k, z, y, i]
                else:
                    for i in range(size):
                        a[i] = zero
            for n in range(taps.shape[0]):
                a = rows[taps[n, 0]]
                line = x[taps[n, 1], min(max(z + taps[n, 2], 0), depth - 1), min(max(y + taps[n, 3], 0), height - 1)]
                _add_taps(line, weights[n, 0], weights[n, 1], weights[n, 2], a)
                a[0] += weights[n, 0] * line[0]
                a[size - 1] += weights[n, 2] * line[size - 1]
            if local.size:
                for i in range(size):
                    strength[i] = weight * local[z, y, i]
            cost = zero
            loose = zero
            if mode == SQUARE:
                for k in range(count):
                    a = rows[k]
                    for i in range(size):
                        cost += half * strength[i] * a[i] * a[i]
                        a[i] *= -strength[i]
            elif mode == SPLIT:
                share = kept[z, y]
                for i in range(size):
                    lengths[i] = np.float32(1e-30)
                for k in range(count):
                    a = rows[k]
                    state = t[k, z, y]
                    for i in range(size):
                        state[i] += relax * (a[i] - share[i] * state[i])
                        lengths[i] += state[i] * state[i]
                for i in range(size):
                    denominator = max(rho * np.sqrt(lengths[i]), strength[i] + rho * huber)
                    share[i] = one - strength[i] / denominator
                for k in range(count):
                    a = rows[k]
                    state = t[k, z, y]
                    for i in range(size):
                        a[i] = rho * ((share[i] + share[i] - one) * state[i] - a[i])
            else:
                share = kept[z, y]
                for i in range(size):
                    lengths[i] = zero
                    paired[i] = zero
                for k in range(count):
                    a = rows[k]
                    state = t[k, z, y]
                    for i in range(size):
                        dual = rho * (one - share[i]) * state[i]
                        lengths[i] += a[i] * a[i]
                        paired[i] += dual * (a[i] - half * huber * dual / (strength[i] + np.float32(1e-30)))
                        a[i] = -dual
                bend = half / huber if huber > 0 else zero
                for i in range(size):
                    length = np.sqrt(lengths[i])
                    value = strength[i] * (length - half * huber if length >= huber else lengths[i] * bend)
                    cost += value
                    loose += value - paired[i]
            energy += cost
            slack += loose
            for n in range(taps.shape[0]):
                a = rows[taps[n, 0]]
                line = descent[
                    taps[n, 1], min(max(z + taps[n, 2], 0), depth - 1), min(max(y + taps[n, 3], 0), height - 1)
                ]
                _add_taps(a, weights[n, 2], weights[n, 1], weights[n, 0], line)
                line[0] += weights[n, 0] * a[0]
                line[size - 1] += weights[n, 2] * a[size - 1]
    return energy, slack
