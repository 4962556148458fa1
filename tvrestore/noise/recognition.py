"""Model selection: is the noise white and Gaussian, or does it need a transform and a spectrum?

White noise is the null hypothesis, and the cautious one: its level comes from the finest detail of the flattest blocks,
which leaves a clean picture almost as it is. It is rejected if the network's log-odds are against it, the noise can be
told from texture, and its level function, spectrum or tails depart from white by enough to matter.
"""

from dataclasses import replace

import numpy as np
from numpy import ndarray

from ..lazy import LazyArray
from . import curve, extremes
from .gaussian import Gaussian, deviation_when_clipped
from .jpeg import Jpeg
from .measured import Measured
from .model import Noise
from .network import PlaneEstimate
from .poisson import Poisson
from .sample import LARGE_CELLS, SMALL_CELLS, NoiseSample
from .shaped import nonflatness
from .speckle import Speckle

# These are log-odds that the noise is white.
WHITE_LOG_ODDS = 2.5  # if a small sample gives more, no larger one is taken
NONWHITE_LOG_ODDS = -1.5  # below it, the noise is measured if it stands out, and departs from white by enough to matter
CONFIDENT_NONWHITE_LOG_ODDS = -3.5  # below it, fainter noise counts

# Noise that is a smaller share of the usual detail cannot be told from texture, unless the network is sure of it.
MIN_NOISE_TO_DETAIL = 0.3
MIN_CONFIDENT_NOISE_TO_DETAIL = 0.14
MAX_STD_ERROR = 0.13  # of the level, for a confident estimate
# Pictures that count as clean have a faint noise of their own, which is nearly white and nearly uniform.
MAX_FAINT_LEVEL = 0.02  # of the range of brightness
MAX_FAINT_NONFLATNESS = 0.55
MAX_FAINT_UNEVENNESS = 0.45
MIN_FAINT_NOISE_TO_DETAIL = 0.65  # above it, even such noise is measured
# Treating noise as white costs a tenth of a decibel or so at each of these.
MAX_UNEVENNESS = 0.14
MAX_NONFLATNESS = 0.2
MAX_TAILS = 0.025
# A sensor's own noise is white. Its sites are sampled coarsely, so texture passes for noise, and for some unevenness.
MAX_MOSAIC_UNEVENNESS = 0.23
MIN_TEXTURELESS_NOISE_TO_DETAIL = 0.95  # from here on, there is no texture to mislead
MIN_STD_ERRORS = 3  # by which the network must then exceed the white level
MAX_BLOCK_RATIO = 1.3  # a white level that is so many times the network's comes from texture
# In a JPEG, noise is measured in steps of the low frequencies. The compression's own error can pass for a little.
MIN_SURVIVING_STEPS = 0.15
MIN_UNROUNDED_STEPS = 2.0  # noise of so many steps has kept its look, and is told from texture more surely
MAX_JPEG_STD_ERROR = 0.065  # strong noise is measured within this; canvas and brushwork that pass for it are not
MAX_JPEG_LEVEL_ERROR = 0.42  # in grey levels; faint noise may be less sure, since a mistake then costs little
MIN_JPEG_NOISE_TO_DETAIL = 0.6  # the film grain of a clean test picture reaches 0.58
MIN_CAMERA_NOISE_TO_DETAIL = 0.5  # where chroma shows a camera's grain too
MIN_UNROUNDED_NOISE_TO_DETAIL = 0.35


def _unclipped_occupancy(estimate: PlaneEstimate) -> ndarray:
    """The occupancy, without the knots at which nearly every value is clipped, or that lie on a blown-out rim."""
    black, white = estimate.clipped
    inside = np.minimum(estimate.brightness - black, white - estimate.brightness)
    return np.where(inside > (1.5 if estimate.is_blown_out else 0.1) * estimate.level, estimate.occupancy, 0)


def _unevenness(estimate: PlaneEstimate) -> float:
    """How far the deviation is from that of white noise, clipped or not: the rms of the logarithm of their ratio."""
    weights = _unclipped_occupancy(estimate)
    if not weights.any() or not estimate.deviation.all():
        return 0.0
    trials = estimate.level * np.geomspace(1, 2, 6)  # clipping only lowers the estimated level
    expected = [deviation_when_clipped(estimate.brightness, sigma, *estimate.clipped) for sigma in trials]
    ratios = np.log(
        estimate.deviation / np.maximum([np.full_like(weights, estimate.level), *expected], 1e-3 * estimate.level)
    )
    ratios -= np.average(ratios, axis=1, weights=weights)[:, None]
    return float(np.sqrt(np.average(ratios**2, axis=1, weights=weights).min()))


def _departs_from_white(estimate: PlaneEstimate) -> bool:
    is_uneven = _unevenness(estimate) > MAX_UNEVENNESS
    is_correlated = nonflatness(estimate.bands) > MAX_NONFLATNESS
    is_heavy_tailed = estimate.tails > MAX_TAILS
    return bool(is_uneven or is_correlated or is_heavy_tailed)


def _is_faint_and_nearly_white(estimate: PlaneEstimate) -> bool:
    is_faint = estimate.level < MAX_FAINT_LEVEL * np.ptp(estimate.brightness)
    is_nearly_flat = nonflatness(estimate.bands) < MAX_FAINT_NONFLATNESS
    return bool(is_faint and is_nearly_flat and _unevenness(estimate) < MAX_FAINT_UNEVENNESS)


def _is_distinct_from_texture(estimate: PlaneEstimate) -> bool:
    is_confident = estimate.white_log_odds < CONFIDENT_NONWHITE_LOG_ODDS and estimate.std_error < MAX_STD_ERROR
    if _is_faint_and_nearly_white(estimate):
        threshold = MIN_FAINT_NOISE_TO_DETAIL
    elif is_confident:
        threshold = MIN_CONFIDENT_NOISE_TO_DETAIL
    else:
        threshold = MIN_NOISE_TO_DETAIL
    return estimate.noise_to_detail > threshold


def _is_nonwhite(sample: NoiseSample) -> bool:
    """Whether the image clearly holds noise that is not white, uniform and Gaussian."""
    suspects = [estimate for estimate in sample.planes if estimate.white_log_odds < NONWHITE_LOG_ODDS]
    if sample.is_colour:
        return any(map(_departs_from_white, suspects)) and _is_distinct_from_texture(sample.dominant)
    return any(_is_distinct_from_texture(estimate) and _departs_from_white(estimate) for estimate in suspects)


def _upper_bound(estimate: PlaneEstimate) -> float:
    """The highest deviation among the commoner half of the knots, raised by one standard error."""
    common = estimate.occupancy.argsort()[-curve.KNOTS // 2 :]
    return float(estimate.deviation[common].max() * np.exp(estimate.std_error))


def is_overestimate(sigma: float, sample: NoiseSample) -> bool:
    """Whether the block estimator's level is far above all that the network finds."""
    threshold = MAX_BLOCK_RATIO * max(map(_upper_bound, sample.planes))
    return sigma > threshold > 0


def is_underestimate(sigma: float, sample: NoiseSample) -> bool:
    """Whether the finest detail understates a noise that is all the detail there is, and is not white."""
    if len(sample.planes) > 1:
        return False
    estimate = sample.dominant
    is_textureless = estimate.noise_to_detail > MIN_TEXTURELESS_NOISE_TO_DETAIL
    is_nonwhite = estimate.white_log_odds < NONWHITE_LOG_ODDS
    is_higher = estimate.level > sigma * np.exp(MIN_STD_ERRORS * estimate.std_error)
    return bool(is_textureless and is_nonwhite and is_higher)


def is_outweighed(compression: Jpeg, sample: NoiseSample) -> bool:
    """Whether a JPEG holds noise from before it was compressed, whose removal would gain more than decompressing.

    Decompressing never harms a clean picture, so the noise must be plain to see.
    """
    estimate = sample.dominant
    grey_levels = estimate.level / compression.grey_level / (3**0.5 if sample.is_colour else 1)
    steps = grey_levels / compression.low_steps[0]
    if steps > MIN_UNROUNDED_STEPS:
        threshold = MIN_UNROUNDED_NOISE_TO_DETAIL
    elif sample.is_colour and _has_chroma_grain(sample):
        threshold = MIN_CAMERA_NOISE_TO_DETAIL
    else:
        threshold = MIN_JPEG_NOISE_TO_DETAIL
    is_sure = estimate.std_error < MAX_JPEG_STD_ERROR or estimate.std_error * grey_levels < MAX_JPEG_LEVEL_ERROR
    return bool(is_sure and grey_levels > 1 and steps > MIN_SURVIVING_STEPS and estimate.noise_to_detail > threshold)


def is_confidently_white(sample: NoiseSample) -> bool:
    """Whether the network says so, or is confident of an estimate that white noise would give."""
    if sample.white_log_odds >= WHITE_LOG_ODDS:
        return True
    return all(
        one.std_error < MAX_STD_ERROR and one.noise_to_detail > MIN_NOISE_TO_DETAIL and not _departs_from_white(one)
        for one in sample.planes
    )


def _as_counts(sample: NoiseSample) -> Poisson | None:
    """The model of a few photons, if every channel holds such counts."""
    lines = []
    for channel in sample.pixels:
        if (line := extremes.counted_photons(channel)) is None:
            return None
        lines.append(line)
    return Poisson.of(gain=[gain for gain, _ in lines], dark=[dark for _, dark in lines])


def _is_white_under_texture(sites: NoiseSample) -> bool:
    """Whether a mosaic has texture, and no more unevenness than that would account for."""
    if sites.dominant.noise_to_detail >= MIN_TEXTURELESS_NOISE_TO_DETAIL:
        return False
    unevenness = np.mean([_unevenness(site) for site in sites.planes])
    return bool(unevenness < MAX_MOSAIC_UNEVENNESS)


def _has_chroma_grain(sample: NoiseSample) -> bool:
    """Texture is nearly grey, so noise that is not white, and is all the detail of both chromas, is a camera's."""
    return all(one.white_log_odds < NONWHITE_LOG_ODDS and one.noise_to_detail > 1 for one in sample.planes[1:])


def recognise(image: LazyArray, opponent: bool, is_mosaic: bool = False) -> tuple[NoiseSample, Noise]:
    """The model of the noise in (channels, *space), and the sample that it rests on."""
    is_colour = opponent and image.shape[0] == 3  # whose three planes show white noise in fewer cells
    sample = NoiseSample(image, opponent, cells=SMALL_CELLS // 2 if is_colour else SMALL_CELLS)
    if counted := _as_counts(sample):
        return replace(sample, hint=Poisson.name, cells=LARGE_CELLS), counted
    if is_confidently_white(sample):
        return sample, Gaussian.measure(sample, {})
    sample = sample.enlarged()
    if is_mosaic and _is_white_under_texture(sample):
        return sample, Gaussian.measure(sample, {})
    if _is_nonwhite(sample):
        if not sample.is_colour and all(map(extremes.is_strong_speckle, sample.channels, sample.pixels)):
            return sample, Speckle.measure(sample, {})
        return sample, Measured.measure(sample, {})
    if sample.is_colour and _has_chroma_grain(sample):
        as_camera = replace(sample, hint="camera")  # knowing that, the network may find the grain in luma too
        if _is_nonwhite(as_camera):
            return as_camera, Measured.measure(as_camera, {})
    return sample, Gaussian.measure(sample, {})
