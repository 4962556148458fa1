"""Say in a few plain words what a model of noise amounts to."""

import numpy as np
from numpy import ndarray

from .curve import law_of
from .model import Noise
from .reader import Reading
from .shaped import GRAINY, Shaped, colouring
from .survey import Survey

EVEN = 1.3  # the ratio of deviations up to which the noise is called even
DIRECTED = 2.0  # the ratio of the fine detail along the two axes from which grains are called long
HEAVY_TAILS = 0.04  # a little less than those of Student's t with 6 degrees of freedom
OUTER = 0.03  # the share of the darkest and of the brightest windows that the description leaves out


def figure(value: float) -> str:
    """A noise level to two figures, or whole if it is large."""
    return f"{value:.0f}" if 10 <= value < 1e6 else f"{value:.2g}"


def _usual_brightness(reading: Reading) -> ndarray:
    """Even steps over the brightnesses that most of the image has."""
    values = reading.seen[0] if reading.seen.size else reading.brightness
    return np.linspace(np.quantile(values, OUTER), np.quantile(values, 1 - OUTER), 9)


def _growth(deviation: ndarray) -> str | None:
    """How evenly spaced deviations follow brightness. None if they hardly do."""
    deviation = np.maximum(deviation / (deviation.max() or 1), 1e-3)
    if deviation.max() < EVEN * deviation.min():
        return None
    if deviation[-1] < deviation.max() / EVEN or deviation[0] > EVEN * deviation.min():
        return "strongest in the shadows" if deviation.argmax() < len(deviation) / 3 else "varies with brightness"
    like = {"speckle": ", as speckle does", "photons": ", as photon noise does", None: ""}
    return f"grows with brightness{like[law_of(deviation)]}"


def _grain(bands: ndarray) -> str | None:
    """What a spectrum (5, 5) looks like. None if it looks white."""
    if colouring(bands) < GRAINY:
        return None
    fine_down = bands[3:, :2].mean()
    fine_across = bands[:2, 3:].mean()
    if max(fine_down, fine_across) > DIRECTED * min(fine_down, fine_across):
        return f"smeared along {'rows' if fine_down > fine_across else 'columns'}"
    return "in grains wider than a pixel" if bands[:3, :3].mean() > bands[3:, 3:].mean() else "finer than white noise"


def _deviations(model: Noise, survey: Survey) -> list[ndarray]:
    """The deviations over the usual brightnesses, for each channel that has noise. Colours count as one."""
    channels = survey.image.shape[0]
    readings = survey.planes[:1] if survey.is_colour else survey.channels
    return [model.deviation_at(_usual_brightness(one), c, channels) for c, one in enumerate(readings) if one.level]


def describe(model: Noise, survey: Survey, sigma: float | None) -> str:
    """Such as "grows with brightness, as photon noise does; σ 7 to 31". `sigma` is what the method assumes."""
    curves = _deviations(model, survey) if model.follows_brightness else []
    words = [model.looks_like or (_growth(max(curves, key=np.mean)) if curves else None)]
    if isinstance(model, Shaped):
        words.append(_grain(model.spectra(survey.image.shape[0])[0]))
        words.append("with outliers" if (model.tails or 0) > HEAVY_TAILS else None)
    kind = ", ".join(word for word in words if word) or "white"
    low, high = (float(np.min(curves)), float(np.max(curves))) if curves else (sigma, sigma)
    if low is None or high is None:
        return kind
    return (
        f"{kind}; σ {figure(low)} to {figure(high)}" if high > EVEN * low else f"{kind}; σ {figure((low + high) / 2)}"
    )
