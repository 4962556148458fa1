"""Operators and measures written from the formulas, sharing no code with the package."""

import itertools
import subprocess
import sys
from functools import reduce

import cvxpy as cp
import numpy as np
from scipy import sparse

COMMAND = [sys.executable, "-m", "tvrestore"]
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def process(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, **options)


def rms(a, b=0):
    return float(np.sqrt(np.mean((np.asarray(a, float) - b) ** 2)))


def psnr(image, clean):
    return 20 * np.log10(255 / max(rms(np.clip(image, 0, 255), clean), 1e-9))


def differences(shape, spacing=None):
    """The forward difference along each axis, zero across the far border."""
    found = []
    for axis, n in enumerate(shape):
        line = np.eye(n, k=1) - np.eye(n)
        line[-1] = 0
        factors = [line if other == axis else np.eye(m) for other, m in enumerate(shape)]
        found.append(sparse.csr_array(reduce(np.kron, factors) / (spacing[axis] if spacing else 1)))
    return found


def hessian(d, mixed=True):
    pairs = itertools.combinations(d, 2) if mixed else ()
    return [-a.T @ a for a in d] + [np.sqrt(2) * a @ b for a, b in pairs]


def lengths(parts):
    return cp.norm(cp.vstack(parts), axis=0)


def total(operators, *channels):
    """Σ of one Euclidean norm over operators and channels."""
    return cp.sum(lengths([a @ u for a in operators for u in channels]))


def tgv(d, weight, second, *channels):
    """With a variable for the field w, which lives on the faces, and so is 0 across the far border."""
    jumps, bends = [], []
    for u in channels:
        w = [cp.multiply(abs(a).sum(axis=1) > 0, cp.Variable(u.size)) for a in d]
        jumps += [a @ u - own for a, own in zip(d, w)]
        bends += [-a.T @ own for a, own in zip(d, w)]
        bends += [(d[a] @ w[b] + d[b] @ w[a]) / np.sqrt(2) for a, b in itertools.combinations(range(len(d)), 2)]
    return weight * cp.sum(lengths(jumps)) + second * cp.sum(lengths(bends))


def squares(operators, u):
    return sum(cp.sum_squares(a @ u) for a in operators) / 2


def minimiser(energy, variable, constraints=()):
    cp.Problem(cp.Minimize(energy), list(constraints)).solve(cp.CLARABEL)
    return variable.value


def check_gradient(objective, x, rng, step=1e-6):
    """Compare an objective's gradient with central differences along random directions."""
    gradient = objective(x)[1]
    for _ in range(3):
        direction = rng.normal(size=x.shape)
        slope = (objective(x + step * direction)[0] - objective(x - step * direction)[0]) / (2 * step)
        np.testing.assert_allclose(np.sum(gradient * direction), slope, rtol=1e-4)
