"""The operator and the smoother of energies Σ w(κ, s), with κ = div(∇u / s) and s = √(|∇u|² + beta²).

Normals live on the faces between cells, where the slope along the face is the mean of two central
differences. Images are flattened, with a mirrored margin, so every loop is one straight run and no
cell is special. A face lies between cells i and i + `step`, and `side` steps along it. Each loop
spoils a little more of the margin. Indices are unsigned, which spares a check for negative ones.
"""

from typing import Any

import numpy as np
from numpy import ndarray, uint64

from .compile import helper, kernel


@helper
def _slopes(u: ndarray, i: Any, step: Any, side: Any, scale: Any) -> tuple[Any, Any]:
    along = u[i + side] - u[i - side] + u[i + step + side] - u[i + step - side]
    return (u[i + step] - u[i]) * scale, along * (scale * np.float32(0.25))


@helper
def _add_squares(u: ndarray, step: Any, side: Any, scale: Any, squares: ndarray) -> None:
    for i in range(step + side, uint64(u.size) - step - side):
        across, along = _slopes(u, i, step, side, scale)
        squares[i] += across * across + along * along


@helper
def _add_curvature(u: ndarray, inverse: ndarray, step: Any, scale: Any, kappa: ndarray) -> None:
    for i in range(step, uint64(u.size) - step):
        kappa[i] += ((u[i + step] - u[i]) * inverse[i] - (u[i] - u[i - step]) * inverse[i - step]) * scale * scale


@kernel
def geometry(u: ndarray, width: int, numbers: ndarray, inverse: ndarray, kappa: ndarray) -> None:
    """Write 1 / s on both kinds of face, over all the channels of u, and add each channel's κ."""
    scale = numbers[0]
    beta = numbers[1]
    count = uint64(u.shape[1])
    for axis in range(2):
        step, side = (uint64(width), uint64(1)) if axis == 0 else (uint64(1), uint64(width))
        face = inverse[axis]
        for i in range(count):
            face[i] = beta * beta
        for c in range(len(u)):
            _add_squares(u[c], step, side, scale, face)
        for i in range(count):
            face[i] = np.float32(1) / np.sqrt(face[i])
        for c in range(len(u)):
            _add_curvature(u[c], face, step, scale, kappa[c])


@helper
def _add_turn(u: ndarray, psi: ndarray, inverse: ndarray, step: Any, scale: Any, turn: ndarray, swing: ndarray) -> None:
    for i in range(uint64(u.size) - step):
        push = (psi[i] - psi[i + step]) * scale
        turn[i] += push * (u[i + step] - u[i]) * scale * inverse[i]
        swing[i] += abs(push)


@helper
def _fluxes(
    u: ndarray,
    psi: ndarray,
    slope_price: ndarray,
    inverse: ndarray,
    turn: ndarray,
    step: Any,
    side: Any,
    scale: Any,
    share: Any,
    main: ndarray,
    cross: ndarray,
) -> None:
    for i in range(step + side, uint64(u.size) - step - side):
        across, along = _slopes(u, i, step, side, scale)
        mean = slope_price[i]
        lean = turn[i] * inverse[i]
        main[i] = inverse[i] * ((psi[i] - psi[i + step]) * scale + (mean - mean * share - lean) * across)
        cross[i] = inverse[i] * (mean * share - lean) * along


@helper
def _add_divergence(main: ndarray, cross: ndarray, step: Any, side: Any, scale: Any, out: ndarray) -> None:
    for i in range(step + side, uint64(out.size) - step - side):
        sideways = cross[i - side] + cross[i - side - step] - cross[i + side] - cross[i + side - step]
        out[i] += scale * (main[i - step] - main[i] + np.float32(0.25) * sideways)


@helper
def _conduct(
    u: ndarray,
    single: bool,
    held: ndarray,
    bend: ndarray,
    inverse: ndarray,
    swing: ndarray,
    step: Any,
    scale: Any,
    out: ndarray,
) -> None:
    fade = np.float32(0.9) * np.float32(single)
    for i in range(uint64(u.size) - step):
        normal = (u[i + step] - u[i]) * scale * inverse[i]
        stiff = np.float32(3) * (bend[i] + bend[i + step]) * scale * scale + swing[i]
        stiff *= (np.float32(1) - fade * normal * normal) * inverse[i]
        out[i] = (held[i] + stiff) * inverse[i] * scale * scale


@kernel
def operator(
    u: ndarray,
    width: int,
    numbers: ndarray,
    inverse: ndarray,
    psi: ndarray,
    slope_price: ndarray,
    held: ndarray,
    bend: ndarray,
    spare: ndarray,
    out: ndarray,
    conductance: ndarray,
) -> None:
    """Add the energy's gradient to `out`, and fill the smoother's conductances.

    psi is ∂w/∂κ on cells. pull is ∂w/∂s on faces, each kind of which carries half of the energy.

    A face's conductance is held / s, plus a stabilising term that bounds what is lagged. That term
    comes from bend = ∂²w/∂κ². numbers[2] is the share of `slope_price` that acts along faces: ½ gives the
    exact gradient, and 0 the five-point form of div(pull·∇u / s).
    """
    scale = numbers[0]
    share = numbers[2]
    turn = spare[0]
    swing = spare[1]
    for axis in range(2):
        step, side = (uint64(width), uint64(1)) if axis == 0 else (uint64(1), uint64(width))
        for i in range(turn.size):
            turn[i] = 0
            swing[i] = 0
        for c in range(len(u)):
            _add_turn(u[c], psi[c], inverse[axis], step, scale, turn, swing)
        for c in range(len(u)):
            _fluxes(u[c], psi[c], slope_price[axis], inverse[axis], turn, step, side, scale, share, spare[2], spare[3])
            _add_divergence(spare[2], spare[3], step, side, scale, out[c])
        _conduct(u[0], len(u) == 1, held[axis], bend, inverse[axis], swing, step, scale, conductance[axis])


@helper
def _half_sweep(
    right: ndarray, down: ndarray, over: ndarray, gate: ndarray, inverse: ndarray, width: Any, x: ndarray, out: ndarray
) -> None:
    one = uint64(1)
    for i in range(width, uint64(x.size) - width):
        total = (
            right[i]
            + down[i] * x[i + width]
            + down[i - width] * x[i - width]
            + over[i] * x[i + one]
            + over[i - one] * x[i - one]
        )
        out[i] = x[i] + gate[i] * (total * inverse[i] - x[i])


@kernel
def relax(
    right: ndarray,
    conductance: ndarray,
    mass: ndarray,
    gates: ndarray,
    order: ndarray,
    width: int,
    spare: ndarray,
    x: ndarray,
) -> None:
    """Red–black Gauss–Seidel on mass·x − div(conductance·∇x) = right, from x = 0.

    Each half sweep works out every cell, and keeps those of the gate that `order` names. That is
    twice the arithmetic, but it vectorises.
    """
    down = conductance[0]
    over = conductance[1]
    inverse = spare[0]
    row = uint64(width)
    one = uint64(1)
    for i in range(row, uint64(mass.size) - row):
        inverse[i] = np.float32(1) / (mass[i] + down[i] + down[i - row] + over[i] + over[i - one] + np.float32(1e-30))
    for c in range(len(x)):
        for k in range(0, order.size, 2):
            _half_sweep(right[c], down, over, gates[order[k]], inverse, row, x[c], spare[1])
            _half_sweep(right[c], down, over, gates[order[k + 1]], inverse, row, spare[1], x[c])
