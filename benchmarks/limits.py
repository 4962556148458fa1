"""How the FISTA kernel's speed compares with what the machine can do.

The limits are memory traffic, multiplications and additions, and one square root and division a pixel. The kernel makes
ten iterations a pass, so it can outrun any design that makes a pass per iteration.
"""

from functools import partial

import numba
import numpy as np
from common import noisy, photograph, timed

import tvrestore
from tvrestore import threads

ITERATIONS = 60
OPERATIONS = 27  # per pixel and iteration, besides one square root and one division
BYTES = 36  # per pixel and pass: the data, and four dual values read and written
DEPTH = 10  # iterations per pass


@numba.njit(fastmath={"contract"})
def _multiply_and_add(x, repeats):
    """32 operations a value, in four chains that do not wait for each other."""
    for _ in range(repeats):
        for i in range(x.size):
            v = x[i]
            a, b, c, d = v, np.float32(0.1), np.float32(0.2), np.float32(0.3)
            for _ in range(3):
                a, b, c, d = a * v + v, b * v + v, c * v + v, d * v + v
            x[i] = ((a * b + c) * d + v) * np.float32(0.01) + (v * v + np.float32(0.1))


@numba.njit(error_model="numpy")
def _root_and_divide(x, repeats):
    for _ in range(repeats):
        for i in range(x.size):
            x[i] = np.float32(2) / np.sqrt(x[i])


def _in_cache(loop):
    """Seconds a value."""
    return timed(partial(loop, np.full(2048, 0.1, np.float32), 50_000), 8)[0] / (2048 * 50_000)


def limits(_):
    f = noisy(photograph(2048, 2048), 25)

    def solve(jobs):
        return tvrestore.denoise(f, "rof", solver="fista", weight=20.4, tol=0, max_iter=ITERATIONS, jobs=jobs)

    # Shared cores drift, so the three are timed in turn, and ratios are taken within each turn.
    runs = [partial(solve, 1), partial(solve, 2), partial(threads.spread, solve, [1, 1])]
    solve(1)
    one, two, apart = np.array([[timed(run, 1)[0] for run in runs] for _ in range(41)]).T
    low, middle, high = np.percentile(one / two, [25, 50, 75])
    print(f"rof 2048²: two cores are {middle:.2f} times one (quartiles {low:.2f} and {high:.2f})")
    print(f"  two unrelated runs side by side gain {np.median(2 * one / apart):.2f}")
    each = one.min() / ITERATIONS / f.size
    print(f"  one core: {each * 1e9:.2f} ns per pixel and iteration")

    source, target = np.ones((2, 1 << 26), np.float32)
    bandwidth = 2 * source.nbytes / timed(partial(np.copyto, target, source), 5)[0]
    peak = 32 / _in_cache(_multiply_and_add)
    for name, floor in (
        (f"memory at {bandwidth / 1e9:.0f} GB/s, with a pass per iteration", BYTES / bandwidth),
        (f"memory, with {DEPTH} iterations a pass", BYTES / DEPTH / bandwidth),
        (f"{OPERATIONS} operations at {peak / 1e9:.0f} billion a second", OPERATIONS / peak),
        ("the square root and the division", _in_cache(_root_and_divide)),
    ):
        print(f"  {name}: {floor * 1e9:.2f} ns, {floor / each:.0%} of that")
