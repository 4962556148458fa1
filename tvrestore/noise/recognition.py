"""Decide whether an image's noise is plainly white, or must be measured in full.

White noise is the cautious answer. Its level is read from the finest detail of the flattest blocks, which leaves a
clean picture almost as it is. So it stands unless there is evidence against it.
"""

from dataclasses import replace

import numpy as np
from numpy import ndarray

from ..lazy import LazyArray
from . import curve, extremes
from .gaussian import Gaussian, deviation_when_clipped
from .measured import Measured
from .model import Noise
from .poisson import Poisson
from .reader import Reading
from .shaped import colouring
from .speckle import Speckle
from .survey import FULL, GLANCE, Survey

# These are log-odds that the noise is plain.
SETTLED = 2.5  # a glance that gives more is not followed by a closer look
EVIDENT = -1.5  # below it, the noise is measured if it stands out, and departs from white by enough to matter
CERTAIN = -3.5  # below it, less is asked of both

# Noise that is a smaller share of the usual detail cannot be told from texture, unless the reader is sure of it.
LEAST_PROMINENCE = 0.3
LEAST_SURE_PROMINENCE = 0.14
SURE = 0.13  # the doubt of the level
# Pictures that count as clean have a faint noise of their own, which is nearly white and nearly even.
FAINT = 0.02  # of the range of brightness
FAINT_COLOURING = 0.55
FAINT_UNEVENNESS = 0.45
FAINT_PROMINENCE = 0.65  # above it, even such noise is measured
# Treating noise as white costs a tenth of a decibel or so at each of these.
UNEVEN = 0.14
COLOURED = 0.2
TAILED = 0.025
STRONG = 0.04  # of the range of brightness
STRONG_DEPARTURE = 0.4  # from that level on, this share of each costs as much
# A sensor's own noise is white. Its sites are sampled coarsely, so texture passes for noise, and for some unevenness.
UNEVEN_MOSAIC = 0.23
BARE = 0.95  # the prominence from which there is no texture to mislead
OVERESTIMATE = 1.3  # a white level that is so many times the reader's comes from texture


def _unclipped_occupancy(reading: Reading) -> ndarray:
    """The occupancy, without the knots at which nearly every value is clipped, or that lie on a blown-out rim."""
    black, white = reading.clipped
    inside = np.minimum(reading.brightness - black, white - reading.brightness)
    return np.where(inside > (1.5 if reading.is_blown_out else 0.1) * reading.level, reading.occupancy, 0)


def _unevenness(reading: Reading) -> float:
    """How far the deviation is from that of white noise, clipped or not: the rms of the logarithm of their ratio."""
    weights = _unclipped_occupancy(reading)
    if not weights.any() or not reading.deviation.all():
        return 0.0
    trials = reading.level * np.geomspace(1, 2, 6)  # clipping only lowers the level that is read
    expected = [deviation_when_clipped(reading.brightness, sigma, *reading.clipped) for sigma in trials]
    ratios = np.log(
        reading.deviation / np.maximum([np.full_like(weights, reading.level), *expected], 1e-3 * reading.level)
    )
    ratios -= np.average(ratios, axis=1, weights=weights)[:, None]
    return float(np.sqrt(np.average(ratios**2, axis=1, weights=weights).min()))


def _departs_from_white(reading: Reading) -> bool:
    departure = max(_unevenness(reading) / UNEVEN, colouring(reading.bands) / COLOURED, reading.tails / TAILED)
    is_strong = reading.plainness < CERTAIN and reading.level > STRONG * np.ptp(reading.brightness)
    is_clipped = np.isfinite(reading.clipped).any()
    return bool(departure > (STRONG_DEPARTURE if is_strong and not is_clipped else 1))


def _stands_out(reading: Reading) -> bool:
    is_faint = reading.level < FAINT * np.ptp(reading.brightness)
    if is_faint and colouring(reading.bands) < FAINT_COLOURING and _unevenness(reading) < FAINT_UNEVENNESS:
        return reading.prominence > FAINT_PROMINENCE
    is_sure = reading.plainness < CERTAIN and reading.doubt < SURE
    return reading.prominence > (LEAST_SURE_PROMINENCE if is_sure else LEAST_PROMINENCE)


def _is_evident(survey: Survey) -> bool:
    """Whether the image plainly holds noise that is not white, even and Gaussian."""
    suspects = [reading for reading in survey.planes if reading.plainness < EVIDENT]
    if survey.is_colour:
        return survey.plainness < EVIDENT and _stands_out(survey.leading) and any(map(_departs_from_white, suspects))
    return any(_stands_out(reading) and _departs_from_white(reading) for reading in suspects)


def is_overestimate(sigma: float, survey: Survey) -> bool:
    """Whether the level that was found for white noise is far above all that the reader sees."""
    highest = max(
        one.deviation[one.occupancy.argsort()[-curve.KNOTS // 2 :]].max() * np.exp(one.doubt) for one in survey.planes
    )
    return bool(sigma > OVERESTIMATE * highest > 0)


def is_plainly_white(survey: Survey) -> bool:
    """Whether a glance is enough: the reader either says so, or is sure of a reading that white noise would give."""
    if survey.plainness >= SETTLED:
        return True
    return all(
        one.doubt < SURE and one.prominence > LEAST_PROMINENCE and not _departs_from_white(one) for one in survey.planes
    )


def _as_counts(survey: Survey) -> Poisson | None:
    """The model of a few photons, if every channel holds such counts."""
    lines = []
    for channel in survey.sample:
        if (line := extremes.counted_photons(channel)) is None:
            return None
        lines.append(line)
    return Poisson.of(gain=[gain for gain, _ in lines], dark=[dark for _, dark in lines])


def recognise(image: LazyArray, opponent: bool, is_mosaic: bool = False) -> tuple[Survey, Noise]:
    """The model of the noise in (channels, *space), and the survey that it rests on."""
    is_colour = opponent and image.shape[0] == 3  # whose three planes show white noise in fewer cells
    survey = Survey(image, opponent, cells=GLANCE // 2 if is_colour else GLANCE)
    if counted := _as_counts(survey):
        return replace(survey, hint=Poisson.name, cells=FULL), counted
    if is_plainly_white(survey):
        return survey, Gaussian.measure(survey, {})
    survey = survey.closer()
    is_textured_mosaic = is_mosaic and survey.leading.prominence < BARE
    if is_textured_mosaic and np.mean([_unevenness(site) for site in survey.planes]) < UNEVEN_MOSAIC:
        return survey, Gaussian.measure(survey, {})
    if _is_evident(survey):
        if not survey.is_colour and all(map(extremes.is_strong_speckle, survey.channels, survey.sample)):
            return survey, Speckle.measure(survey, {})
        return survey, Measured.measure(survey, {})
    # Texture is nearly grey, so grain in both chromas is a camera's. Knowing that, the reader may see it in luma too.
    has_chroma_grain = survey.is_colour and all(
        one.plainness < EVIDENT and one.prominence > 1 for one in survey.planes[1:]
    )
    if has_chroma_grain and _is_evident(as_camera := replace(survey, hint="camera")):
        return as_camera, Measured.measure(as_camera, {})
    return survey, Gaussian.measure(survey, {})
