"""The operator and the smoother of energies Σ w(κ, s), with κ = div(∇u / s) and s = √(|∇u|² + beta²).

Normals live on the faces between cells, where the slope along each other axis is the mean of two central
differences. Images are flattened, with a mirrored margin, so every loop is one straight run and no
cell is special. A face lies between cells i and i + `step`, and `side` steps along it. `scales`
are 1 / h. Each loop spoils a little more of the margin. Indices are unsigned, which spares a check for negative ones.
"""

from typing import Any

import numpy as np
from numpy import ndarray, uint64

from .compile import helper, kernel


@helper
def _along(u: ndarray, i: Any, step: Any, side: Any) -> Any:
    return u[i + side] - u[i - side] + u[i + step + side] - u[i + step - side]


@helper
def _add_squares(u: ndarray, step: Any, side: Any, across_scale: Any, along_scale: Any, squares: ndarray) -> None:
    for i in range(step + side, uint64(u.size) - step - side):
        across = (u[i + step] - u[i]) * across_scale
        along = _along(u, i, step, side) * along_scale
        squares[i] += across * across + along * along


@helper
def _add_curvature(u: ndarray, inverse: ndarray, step: Any, scale: Any, kappa: ndarray) -> None:
    for i in range(step, uint64(u.size) - step):
        kappa[i] += ((u[i + step] - u[i]) * inverse[i] - (u[i] - u[i - step]) * inverse[i - step]) * scale * scale


@kernel
def geometry(u: ndarray, strides: tuple, scales: ndarray, beta: Any, inverse: ndarray, kappa: ndarray) -> None:
    """Write 1 / s on the faces of each axis, over all the channels of u, and add each channel's κ."""
    count = uint64(u.shape[1])
    dims = len(strides)
    for axis in range(dims):
        face = inverse[axis]
        for i in range(count):
            face[i] = beta * beta
        for c in range(len(u)):
            for turn in range(1, dims):
                other = (axis + turn) % dims
                across_scale = scales[axis] * np.float32(turn == 1)  # counted once
                _add_squares(u[c], strides[axis], strides[other], across_scale, scales[other] / np.float32(4), face)
        for i in range(count):
            face[i] = np.float32(1) / np.sqrt(face[i])
        for c in range(len(u)):
            _add_curvature(u[c], face, strides[axis], scales[axis], kappa[c])


@helper
def _add_lean(u: ndarray, psi: ndarray, inverse: ndarray, step: Any, scale: Any, lean: ndarray, bound: ndarray) -> None:
    for i in range(uint64(u.size) - step):
        push = (psi[i] - psi[i + step]) * scale
        lean[i] += push * (u[i + step] - u[i]) * scale * inverse[i] * inverse[i]
        bound[i] += abs(push)


@helper
def _fluxes(
    u: ndarray,
    psi: ndarray,
    diffusivity: ndarray,
    inverse: ndarray,
    lean: ndarray,
    step: Any,
    side: Any,
    scale: Any,
    shares: tuple,
    main: ndarray,
    cross: ndarray,
) -> None:
    for i in range(step + side, uint64(u.size) - step - side):
        drive = psi[i] - psi[i + step] + (diffusivity[i] * shares[0] - lean[i]) * (u[i + step] - u[i])
        main[i] = inverse[i] * drive * scale
        cross[i] = inverse[i] * (diffusivity[i] * shares[1] - lean[i]) * _along(u, i, step, side)


@helper
def _add_divergence(main: ndarray, cross: ndarray, step: Any, side: Any, factors: tuple, out: ndarray) -> None:
    for i in range(step + side, uint64(out.size) - step - side):
        sideways = cross[i - side] + cross[i - side - step] - cross[i + side] - cross[i + side - step]
        out[i] += factors[0] * (main[i - step] - main[i]) + factors[1] * sideways


@helper
def _conduct(
    u: ndarray,
    single: bool,
    implicit: ndarray,
    bend: ndarray,
    inverse: ndarray,
    bound: ndarray,
    step: Any,
    scales: tuple,
    out: ndarray,
) -> None:
    scale, spectral_radius = scales
    fade = np.float32(0.9) * np.float32(single)
    for i in range(uint64(u.size) - step):
        normal = (u[i + step] - u[i]) * scale * inverse[i]
        stabiliser = (bend[i] + bend[i + step]) * spectral_radius + bound[i]
        stabiliser *= (np.float32(1) - fade * normal * normal) * inverse[i]
        out[i] = (implicit[i] + stabiliser) * inverse[i] * scale * scale


@kernel
def operator(
    u: ndarray,
    strides: tuple,
    scales: ndarray,
    inverse: ndarray,
    psi: ndarray,
    bend: ndarray,
    diffusivity: ndarray,
    implicit: ndarray,
    shares: ndarray,
    spare: ndarray,
    out: ndarray,
    conductance: ndarray,
) -> None:
    """Add the energy's gradient to `out`, and fill the smoother's conductances. `Costs` explains the law's arrays.

    The flux is (push·e + (share·diffusivity − lean)·∇u) / s. There e is the face's direction, push is −∂ψ/∂e, and
    lean is Σ push·(∂u/∂e) / s² over the channels. A face's conductance is implicit / s, plus a stabilising term that
    bounds what is lagged.
    """
    dims = len(strides)
    lean = spare[0]
    bound = spare[1]
    # Three quarters of the Laplacian's, which is stable, and halved for the mean of two cells.
    spectral_radius = scales[0] - scales[0]
    for axis in range(dims):
        spectral_radius += np.float32(1.5) * scales[axis] * scales[axis]
    for axis in range(dims):
        step = strides[axis]
        scale = scales[axis]
        face = inverse[axis]
        for i in range(lean.size):
            lean[i] = 0
            bound[i] = 0
        for c in range(len(u)):
            _add_lean(u[c], psi[c], face, step, scale, lean, bound)
        for c in range(len(u)):
            for turn in range(1, dims):
                other = (axis + turn) % dims
                side = strides[other]
                parts = (shares[0], shares[turn])
                _fluxes(u[c], psi[c], diffusivity[axis], face, lean, step, side, scale, parts, spare[2], spare[3])
                factors = (scale * np.float32(turn == 1), scales[other] * scales[other] / np.float32(16))
                _add_divergence(spare[2], spare[3], step, side, factors, out[c])
        _conduct(
            u[0], len(u) == 1, implicit[axis], bend, face, bound, step, (scale, spectral_radius), conductance[axis]
        )


@helper
def _half_sweep(
    right: ndarray, conductance: ndarray, gate: ndarray, inverse: ndarray, strides: tuple, x: ndarray, out: ndarray
) -> None:
    for i in range(strides[0], uint64(x.size) - strides[0]):
        total = right[i]
        for axis in range(len(strides)):
            step = strides[axis]
            total += conductance[axis, i] * x[i + step] + conductance[axis, i - step] * x[i - step]
        out[i] = x[i] + gate[i] * (total * inverse[i] - x[i])


@kernel
def relax(
    right: ndarray,
    conductance: ndarray,
    mass: ndarray,
    gates: ndarray,
    order: ndarray,
    strides: tuple,
    spare: ndarray,
    x: ndarray,
) -> None:
    """Red–black Gauss–Seidel on mass·x − div(conductance·∇x) = right, from x = 0.

    Each half sweep works out every cell, and keeps those of the gate that `order` names. That is
    twice the arithmetic, but it vectorises.
    """
    inverse = spare[0]
    for i in range(strides[0], uint64(mass.size) - strides[0]):
        diagonal = mass[i] + np.float32(1e-30)
        for axis in range(len(strides)):
            diagonal += conductance[axis, i] + conductance[axis, i - strides[axis]]
        inverse[i] = np.float32(1) / diagonal
    for c in range(len(x)):
        for k in range(0, order.size, 2):
            _half_sweep(right[c], conductance, gates[order[k]], inverse, strides, x[c], spare[1])
            _half_sweep(right[c], conductance, gates[order[k + 1]], inverse, strides, spare[1], x[c])
