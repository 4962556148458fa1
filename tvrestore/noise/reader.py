"""Read an image's noise from its windows, with the small network that `fitting/noise_reader.py` fitted.

The network describes each window, and then lets the windows of like brightness inform each other. It has learnt which
windows to trust, so its answers are weighted means of what those show, with a correction for their texture.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from .. import fitted
from . import curve, spectrum, windows
from .windows import Windows

# the weighted means that sum up all windows, and the rounds in which windows inform each other
HEADS = 4
ROUNDS = 2
RAW = 1 + spectrum.COUNT  # the features that hold a window's level and its bands
BLOWN_OUT = 0.08  # the share of wholly white cells from which their rims pass for heavy tails
PILED = 0.002  # the share of values at an extreme from which they may have been clipped there
LEAST_DOUBT = 0.03  # the network was not asked to be more exact
# OpenBLAS keeps a product of up to so many multiplications on the calling thread. Its own would compete with ours.
UNTHREADED = 1 << 18
Layers = Iterator[tuple[ndarray, ndarray]]


@dataclass(frozen=True)
class Reading:
    """The noise of one plane, in the data's units.

    It has a `deviation` at each `brightness`, near which lies a share `occupancy` of the sample. `level` is the typical
    deviation. `bands` is the spectrum, scaled to a variance of 1. `tails` is 0 for Gaussian noise, and grows with the
    share of far outliers. `plainness` is the log-odds that the noise is white, even and Gaussian, or too faint to see.
    A doubt is the expected error of a logarithm. `seen` (2, windows) holds each window's brightness and rms detail.
    `clipped` holds the black and the white at which values pile up. `is_blown_out` says that whole areas are white.
    """

    brightness: ndarray
    deviation: ndarray
    deviation_doubt: ndarray
    occupancy: ndarray
    level: float
    doubt: float
    bands: ndarray
    tails: float
    plainness: float
    seen: ndarray
    clipped: tuple[float, float] = (-np.inf, np.inf)
    is_blown_out: bool = False

    @property
    def prominence(self) -> float:
        """The noise's level over the detail of a typical window. It is near 1 where noise is all that is seen."""
        detail = float(np.median(self.seen[1])) if self.seen.size else 0.0
        return self.level / detail if detail else 0.0

    @property
    def weights(self) -> ndarray:
        """How much each knot should count in a fit."""
        return np.sqrt(self.occupancy) / self.deviation_doubt


def _dense(inputs: ndarray, layers: Layers) -> ndarray:
    """The next layer, on the last axis."""
    weights, biases = next(layers)
    rows = inputs.reshape(-1, inputs.shape[-1]).astype(np.float32, copy=False)
    out = np.empty((len(rows), len(biases)), np.float32)
    matrix = np.ascontiguousarray(weights.T)
    step = UNTHREADED // weights.size
    whole = len(rows) - len(rows) % step
    np.matmul(rows[:whole].reshape(-1, step, len(matrix)), matrix, out=out[:whole].reshape(-1, step, len(biases)))
    np.matmul(rows[whole:], matrix, out=out[whole:])
    out += biases
    return out.reshape(*inputs.shape[:-1], -1)


def _rectified(values: ndarray) -> ndarray:
    return np.maximum(values, 0, out=values)


def _two_layers(inputs: ndarray, layers: Layers) -> ndarray:
    return _dense(_rectified(_dense(inputs, layers)), layers)


def _softmax(logits: ndarray) -> ndarray:
    """(windows, n) as n sets of weights (n, windows) that each sum to 1."""
    weights = np.exp(np.maximum(logits - logits.max(axis=0), -50)).T
    return weights / weights.sum(axis=1, keepdims=True)


def _pooling(hidden: ndarray, membership: ndarray, layers: Layers) -> tuple[ndarray, ndarray, ndarray]:
    """The windows' weights overall and at each knot, and the summary of them all."""
    trust = _dense(hidden, layers)
    overall = _softmax(trust[:, :HEADS])
    at_knots = _softmax(trust[:, HEADS:] + np.log(membership + 1e-4))
    summary = np.einsum("hn,nhw->hw", overall, hidden.reshape(len(hidden), HEADS, -1)).ravel()
    return overall, at_knots, summary


def outputs(detail: ndarray, features: ndarray, knots: ndarray, membership: ndarray) -> dict[str, ndarray]:
    """The network itself. Levels are logarithms, over the level of the flatter windows."""
    layers = iter(fitted.layers("noise-reader"))
    patches = _rectified(_dense(windows.patches(detail), layers))
    quarters = _rectified(_dense(patches.reshape(*patches.shape[:2], -1), layers))
    hidden = _two_layers(np.hstack([quarters.mean(axis=1), quarters.max(axis=1), features]), layers)
    for _ in range(ROUNDS):
        _, at_knots, summary = _pooling(hidden, membership, layers)
        context = _dense(summary, layers)
        context = context + np.einsum("nk,kw->nw", membership, _dense(np.einsum("kn,nw->kw", at_knots, hidden), layers))
        hidden += _dense(_rectified(_dense(hidden, layers) + context), layers)
    overall, at_knots, summary = _pooling(hidden, membership, layers)

    levels = features[:, :1] + _dense(hidden, layers)
    raw = overall[:2] @ np.hstack([levels, features[:, 1:RAW]])
    found = _two_layers(np.concatenate([summary, raw.ravel()]), layers)
    level = raw[0, 0] + found[0]

    seen = at_knots @ levels - level
    shared = np.concatenate([summary, np.hstack([seen, knots[:, ::2]]).ravel()])
    pooled = np.einsum("kn,nw->kw", at_knots, hidden)
    at_knot = _two_layers(np.hstack([pooled, knots, seen, np.tile(shared, (curve.KNOTS, 1))]), layers)
    return {
        "level": level,
        "doubt": found[1],
        "tails": 0.1 * found[3],
        "plain": found[4],
        "bands": 2 * (raw[1, 1:] + found[5:]),
        "curve": seen[:, 0] + at_knot[:, 0],
        "curve_doubt": at_knot[:, 1],
    }


def read(sample: Windows, index: int, hint: str | None, low: float, span: float) -> Reading:
    """The noise of one plane of some windows, whose values from 0 to 1 stand for `low` to `low + span`."""
    plane = sample.planes[index]
    detail = np.clip(plane.detail, -windows.DETAIL_LIMIT, windows.DETAIL_LIMIT)
    found = outputs(detail, sample.features(index, hint), sample.knot_features(index), sample.membership)
    level = span * plane.reference * float(np.exp(found["level"]))
    bands = np.exp(found["bands"].astype(float)).reshape(spectrum.SIDE, spectrum.SIDE)
    at_black, at_white = (np.mean(sample.channels == end) for end in (0, 1))
    is_blown_out = bool(np.mean(sample.cells > 0.998) > BLOWN_OUT)
    return Reading(
        brightness=low + span * sample.knots,
        deviation=level * np.exp(found["curve"].astype(float)),
        deviation_doubt=np.exp(found["curve_doubt"].astype(float)) + LEAST_DOUBT,
        occupancy=sample.membership.mean(axis=0, dtype=float),
        level=level,
        doubt=float(np.exp(found["doubt"])) + LEAST_DOUBT,
        bands=bands / spectrum.variance(bands),
        tails=0.0 if is_blown_out else max(float(found["tails"]), 0),
        plainness=float(found["plain"]),
        seen=np.array([low + span * sample.cells.mean(axis=1, dtype=float), span * plane.level.astype(float)]),
        clipped=(low if at_black > PILED else -np.inf, low + span if at_white > PILED else np.inf),
        is_blown_out=is_blown_out,
    )
