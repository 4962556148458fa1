"""FISTA on the dual of  ½‖u − f‖² + weight·Σ huber|gains·M∇u|,  several iterations per pass.

Arrays are indexed [row, channel, component, place]. A row of a volume is a flattened plane, so one
set of loops serves 2-D and 3-D. `edges[a]` holds 1 / spacing along in-row axis `a`, and zero on
its far border. Components run: across rows, along the line, and (in 3-D) across lines.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy import ndarray

from .compile import helper, kernel

# Each iteration in flight owns three scratch rows per channel: u on even rows, u on odd rows, and the flux.
FLUX, OWNED = 2, 3


@helper
def _tilted(volume: bool, oriented: bool, a: Any, b: Any, c: Any, m: ndarray, i: int) -> tuple[Any, Any, Any]:
    """M (a, b, c) at place i. `m` holds the lower triangle of M, row by row."""
    if not oriented:
        return a, b, c
    if volume:  # M is indexed z, y, x, and the components run z, x, y
        return (
            m[0, i] * a + m[3, i] * b + m[1, i] * c,
            m[3, i] * a + m[5, i] * b + m[4, i] * c,
            m[1, i] * a + m[4, i] * b + m[2, i] * c,
        )
    return m[0, i] * a + m[1, i] * b, m[1, i] * a + m[2, i] * b, c


@helper
def _primal_row(
    volume: bool, oriented: bool, f: ndarray, p: ndarray, m: ndarray, edges: ndarray, across: Any,
    gain: Any, width: int, flux: ndarray, line: ndarray, plane: ndarray, u: ndarray,
) -> None:  # fmt: skip
    """u = f + gain·div(M p) on one row. `flux` carries the flow in from the row before.

    `line` and `plane` hold the in-row flows, after a margin of zeros one and `width` long.
    """
    ahead, above = line[1:], plane[width:]
    if not (oriented or volume):  # the common case: p is zero on the far border, and is its own flow
        u[0] = f[0] + gain * (across * p[0, 0] - flux[0] + edges[0, 0] * p[1, 0])
        flux[0] = across * p[0, 0]
        spacing = edges[0, 0]
        for i in range(f.size - 1):
            a = across * p[0, i + 1]
            u[i + 1] = f[i + 1] + gain * (a - flux[i + 1] + spacing * (p[1, i + 1] - p[1, i]))
            flux[i + 1] = a
        return
    for i in range(f.size):
        a, b, c = _tilted(volume, oriented, p[0, i], p[1, i], p[2 if volume else 1, i], m, i)
        u[i], flux[i], ahead[i] = across * a - flux[i], across * a, b * edges[0, i]
        if volume:
            above[i] = c * edges[1, i]
    for i in range(f.size):
        total = u[i] + ahead[i] - line[i]
        if volume:
            total += above[i] - plane[i]
        u[i] = f[i] + gain * total


@helper
def _ascend(
    volume: bool, oriented: bool, single: bool, u: ndarray, under: ndarray, ahead: ndarray, m: ndarray,
    edges: ndarray, across: Any, rate: Any, edge: Any, weight: Any, momentum: Any, p0: ndarray,
    p1: ndarray, p2: ndarray, q0: ndarray, q1: ndarray, q2: ndarray, lengths: ndarray,
) -> None:  # fmt: skip
    """Step q up the dual gradient. One channel is projected at once; several add to `lengths` first.

    Huber's penalty shrinks q even inside the ball: as much as if its squared length were `edge`.
    """
    for i in range(q0.size):
        a, b = (ahead[i] - u[i]) * across, (u[i + 1] - u[i]) * edges[0, i]
        a, b, c = _tilted(volume, oriented, a, b, (under[i] - u[i]) * edges[1, i] if volume else a, m, i)
        a, b = q0[i] + rate * a, q1[i] + rate * b
        square = a * a + b * b
        if volume:
            c = q2[i] + rate * c
            square += c * c
        if single:
            shrink = weight / np.sqrt(max(square, edge))
            a, b, c = a * shrink, b * shrink, c * shrink
            q0[i], p0[i] = a + momentum * (a - p0[i]), a
            q1[i], p1[i] = b + momentum * (b - p1[i]), b
            if volume:
                q2[i], p2[i] = c + momentum * (c - p2[i]), c
        else:
            lengths[i] += square
            q0[i], q1[i] = a, b
            if volume:
                q2[i] = c


@helper
def _shrinks(first: ndarray, rest: ndarray, pressure: ndarray, fast: Any, slow: Any, weight: Any, least: Any) -> None:
    """Turn the squared lengths of the first channel and of the rest into the factors that project them.

    The two take steps of different sizes, `fast` and `slow`, so the nearest point of the ball divides
    each by 1 + step·pressure. The pressure is at `least` Huber's share. It moves by one Newton step
    from its last value, which is exact at the solution, and a last scaling keeps p inside the ball.
    """
    one, unit = np.float32(1), np.float32(1) / (weight * weight)
    for i in range(pressure.size):
        a, b = one / (one + fast * pressure[i]), one / (one + slow * pressure[i])
        own, others = first[i] * unit * a * a + np.float32(1e-15), rest[i] * unit * b * b
        stride = (own + others) / (own * a * fast + others * b * slow)
        pressure[i] = max(pressure[i] + (np.sqrt(own + others) - one) * stride, least)
        a, b = one / (one + fast * pressure[i]), one / (one + slow * pressure[i])
        inside = one / np.sqrt(max((first[i] * a * a + rest[i] * b * b) * unit, one))
        first[i], rest[i] = a * inside, b * inside


@helper
def _extrapolate(p: ndarray, q: ndarray, shrink: ndarray, momentum: Any) -> None:
    """Shrink one component of q into p, and carry q on past it."""
    for i in range(p.size):
        a = q[i] * shrink[i]
        q[i], p[i] = a + momentum * (a - p[i]), a


@helper
def _pair(
    volume: bool, oriented: bool, u: ndarray, under: ndarray, ahead: ndarray, m: ndarray, edges: ndarray,
    across: Any, gain: Any, soft: Any, f: ndarray, p: ndarray, lengths: ndarray, out: ndarray,
) -> tuple[Any, Any]:  # fmt: skip
    """Copy u out and add its squared slopes to `lengths`. Returns ‖u − f‖² and the dual's share of the gap."""
    fit = inner = gain - gain
    for i in range(f.size):
        a, b = (ahead[i] - u[i]) * across, (u[i + 1] - u[i]) * edges[0, i]
        a, b, c = _tilted(volume, oriented, a, b, (under[i] - u[i]) * edges[1, i] if volume else a, m, i)
        square = a * a + b * b
        inner += p[0, i] * (gain * a - soft * p[0, i]) + p[1, i] * (gain * b - soft * p[1, i])
        if volume:
            square += c * c
            inner += p[2, i] * (gain * c - soft * p[2, i])
        lengths[i] += gain * gain * square
        out[i] = u[i]
        fit += (u[i] - f[i]) * (u[i] - f[i])
    return fit, inner


@cache
def kernels(volume: bool, oriented: bool, single: bool) -> tuple[Any, Any]:
    """The `iterate` and `measure` kernels, specialised so that a run compiles only what it needs."""
    last = 2 if volume else 1

    def iterate(
        f: ndarray, p: ndarray, q: ndarray, pressure: ndarray, m: ndarray, edges: ndarray, gains: ndarray,
        numbers: ndarray, rates: ndarray, momenta: ndarray, width: int, state: ndarray, spare: ndarray,
    ) -> None:  # fmt: skip
        """Run one iteration per momentum. Each trails the one before by a row, so rows stay cached."""
        rows, channels, size = f.shape
        weight, across, huber = numbers[0], numbers[1], numbers[2]
        zero, least = weight - weight, huber / weight
        fast, slow = rates[0], rates[-1]
        edge = (weight + fast * huber) * (weight + fast * huber)
        for front in range(-1, rows + momenta.size - 1):
            for k in range(max(0, front - rows + 1), min(momenta.size, front + 2)):
                z = front - k
                for c in range(channels):
                    u, ahead = state[k, c, z & 1], state[k, c, (z + 1) & 1]
                    if z < 0:
                        for i in range(size):
                            state[k, c, FLUX, i] = zero
                    if z + 1 < rows:
                        _primal_row(
                            volume, oriented, f[z + 1, c], q[z + 1, c], m[z + 1 if oriented else 0], edges,
                            across if z + 2 < rows else zero, gains[c], width, state[k, c, FLUX], spare[0],
                            spare[1], ahead,
                        )  # fmt: skip
                    if z >= 0:
                        _ascend(
                            volume, oriented, single, u, u[width:], ahead, m[z if oriented else 0], edges,
                            across if z + 1 < rows else zero, rates[c] * gains[c], edge, weight, momenta[k],
                            p[z, c, 0], p[z, c, 1], p[z, c, last], q[z, c, 0], q[z, c, 1], q[z, c, last],
                            spare[2 + min(c, 1)],
                        )  # fmt: skip
                if not single and z >= 0:
                    _shrinks(spare[2], spare[3], pressure[z], fast, slow, weight, least)
                    for c in range(channels):
                        for j in range(last + 1):
                            _extrapolate(p[z, c, j], q[z, c, j], spare[2 + min(c, 1)], momenta[k])
                    for i in range(size):
                        spare[2, i], spare[3, i] = zero, zero

    def measure(
        f: ndarray, p: ndarray, m: ndarray, edges: ndarray, gains: ndarray, numbers: ndarray, width: int,
        state: ndarray, spare: ndarray, first: int, out: ndarray, sums: ndarray,
    ) -> None:  # fmt: skip
        """Write u for the rows from `first` into `out`, and each row's energy and gap into `sums`."""
        rows, channels, size = f.shape
        weight, across, huber = numbers[0], numbers[1], numbers[2]
        zero, half, lengths = weight - weight, np.float32(0.5), spare[2]
        bend = half / huber if huber > 0 else zero
        for z in range(max(first - 2, -1), first + out.shape[0]):
            fits, inners = 0.0, 0.0
            for c in range(channels):
                u, ahead = state[0, c, z & 1], state[0, c, (z + 1) & 1]
                if z < 0:
                    for i in range(size):
                        state[0, c, FLUX, i] = zero
                if z + 1 < rows:
                    _primal_row(
                        volume, oriented, f[z + 1, c], p[z + 1, c], m[z + 1 if oriented else 0], edges,
                        across if z + 2 < rows else zero, gains[c], width, state[0, c, FLUX], spare[0],
                        spare[1], ahead,
                    )  # fmt: skip
                if z >= first:
                    fit, inner = _pair(
                        volume, oriented, u, u[width:], ahead, m[z if oriented else 0], edges,
                        across if z + 1 < rows else zero, gains[c], half * huber / weight, f[z, c], p[z, c],
                        lengths, out[z - first, c],
                    )  # fmt: skip
                    fits += fit
                    inners += inner
            if z >= first:
                penalty = zero
                for i in range(size):
                    length = np.sqrt(lengths[i])
                    penalty += weight * (length - half * huber if length >= huber else lengths[i] * bend)
                    lengths[i] = zero
                sums[z - first, 0], sums[z - first, 1] = fits / 2 + penalty, penalty - inners

    return kernel(iterate), kernel(measure)
