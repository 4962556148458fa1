"""Gauss–Seidel sweeps for a CSR matrix. Its index arrays are passed unsigned, which spares a sign check."""

from numpy import ndarray

from .compile import kernel


@kernel
def gauss_seidel(
    starts: ndarray, columns: ndarray, values: ndarray, inverse: ndarray, right: ndarray, x: ndarray, forward: bool
) -> None:
    """One sweep over A x = right, in place. `inverse` is 1 / A's diagonal."""
    size = x.size
    for k in range(size):
        i = k if forward else size - 1 - k
        total = right[i]
        for n in range(starts[i], starts[i + 1]):
            total -= values[n] * x[columns[n]]
        x[i] += total * inverse[i]
