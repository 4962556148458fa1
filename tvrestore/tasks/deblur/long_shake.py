"""Widen the search for a shake, on reduced copies of the picture.

The search for a kernel works best when that nearly fills it, and the shake's length is unknown. So several widths are
tried, each on a copy that is reduced until the search is cheap. The spectrum chooses among the kernels.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ...lazy import LazyArray
from ...operators.sampling import halve
from . import blur_statistics, shake, windows
from .likelihood import Spectrum

SEARCH = 35  # the width of each search, in the pixels of its own copy
JUDGED = 77  # kernels are compared on the copy in which they are at most so wide, which is smaller by a power of 2
MIN_WIDTH = 42  # the usual search serves below this
WIDTH_STEP = 1.13
# A search often ends in a wrong minimum, and the spectrum tells that well. So the widths take these priors in turn.
PRIORS = (shake.CLEAN, shake.Regularisation(0.02, 0.0012, 0.3, 0.05))
SIDE = 5 * JUDGED  # of the windows
SPECTRUM_SIDE = 192  # which resolves the zeros of such a kernel
MARGIN = 0.03  # in log-likelihood per frequency, by which a wider kernel must beat the narrower ones
CRISP_WHEN_QUARTERED = 0.04  # shaken pictures reach 0.03
DECISIVE = 0.38  # a gain that no wrong kernel was seen to reach, and that ends the search
CUT = 0.1  # of a kernel's peak; a search that is too wide leaves a haze below this
FINAL_ROUNDS = 2  # at each finer size; with more, the path breaks up where it is faint
FINAL_CUT = 0.02
MAX_FINAL_LOSS = 0.01  # of its gain, that a kernel may lose on the way to full size
STRIP_CELLS = 1 << 22  # that are read at a time
MAX_FINAL_SIDE = 1024  # of the window at full size, unless the kernel needs more


@dataclass(frozen=True)
class Candidate:
    """A kernel for a copy that is smaller by `reduction`, and that copy's spectrum.

    Unless it `is_wider`, it is the usual search's kernel, polished.
    """

    kernel: ndarray
    reduction: int
    spectrum: Spectrum
    is_wider: bool

    def gain(self, kernel: ndarray | None = None) -> float:
        """The log-likelihood over no blur, of itself or of another kernel that is at full size."""
        own = self.kernel if kernel is None else shake.rescaled(kernel, 1 / self.reduction)
        return self.spectrum.misfit(np.ones((1, 1))) - self.spectrum.misfit(own)


def _halved(image: LazyArray) -> ndarray:
    """The mean of the channels of the middle slice, as (1, rows, columns) at half size."""
    *looped, rows, columns = image.shape[1:]
    middle = [slice(size // 2, size // 2 + 1) for size in looped]
    step = max(STRIP_CELLS // columns // 2, 1) * 2
    strips = (image[(slice(None), *middle, slice(top, top + step), slice(0, columns))] for top in range(0, rows, step))
    return np.concatenate([halve(strip.mean(axis=0, dtype=float).reshape(1, -1, columns), 2) for strip in strips], 1)


def _widths(widest: int) -> dict[int, list[float]]:
    """The widths to try, from the narrowest, by the reduction at which each is judged."""
    count = math.floor(math.log(widest / MIN_WIDTH, WIDTH_STEP)) + 1
    groups: dict[int, list[float]] = {}
    for width in widest / WIDTH_STEP ** np.arange(count)[::-1]:
        groups.setdefault(2 ** max(math.ceil(math.log2(width / JUDGED)), 1), []).append(width)
    return groups


def _polished(sample: ndarray, kernel: ndarray, width: int) -> ndarray:
    """Every rival gets the same room and the same rounds."""
    room = max((width - len(kernel)) // 2, 0)
    return shake.refined(sample, np.pad(shake.tidied(kernel, CUT), room), shake.NOISY)


def is_excluded(image: LazyArray) -> bool:
    """Whether the picture is crisp at a quarter of its size, where a long shake would still be ten pixels long."""
    sample = windows.greys(halve(_halved(image), 2), SIDE, 2)
    return bool(sample.any() and blur_statistics.crispness(sample) > CRISP_WHEN_QUARTERED)


def search(image: LazyArray, narrow: ndarray, widest: int) -> Candidate | None:
    """The best of the `narrow` kernel and those within a width. The search ends at a copy that is crisp."""
    best: Candidate | None = None
    copy, copy_reduction = _halved(image), 2
    for reduction, widths in _widths(widest).items():
        while copy_reduction < reduction:
            copy, copy_reduction = halve(copy, 2), 2 * copy_reduction
        sample = windows.greys(copy, SIDE, 2)
        if not sample.any() or blur_statistics.crispness(sample) > blur_statistics.CRISP_WHEN_HALVED:
            break
        spectrum = Spectrum.of(sample, SPECTRUM_SIDE)
        held = (
            shake.rescaled(best.kernel, best.reduction / reduction) if best else shake.rescaled(narrow, 1 / reduction)
        )
        room = math.ceil(widths[-1] / reduction)
        held = _polished(sample, held, room)
        best = Candidate(held, reduction, spectrum, bool(best and best.is_wider))
        unblurred = spectrum.misfit(np.ones((1, 1)))
        to_beat = spectrum.misfit(held) - MARGIN
        for width, priors in zip(widths, itertools.cycle(PRIORS)):
            scale = SEARCH * reduction / width
            rough = shake.estimate(shake.resized(sample, scale), SEARCH, priors)
            kernel = _polished(sample, shake.rescaled(rough, 1 / scale), room)
            if (misfit := spectrum.misfit(kernel)) < to_beat:
                best, to_beat = Candidate(kernel, reduction, spectrum, True), misfit
            if to_beat + MARGIN * (not best.is_wider) < unblurred - DECISIVE:
                return best
    return best


def at_full_size(image: LazyArray, found: Candidate, priors: shake.Regularisation, widest: int) -> ndarray:
    """The kernel, refined through the sizes up to the picture's own, wherever that does not spoil it."""
    kernel = np.pad(shake.trimmed(found.kernel), 2)
    width = len(kernel) * found.reduction
    side = max(min(8 * width, MAX_FINAL_SIDE), 3 * width)
    sample = windows.greys(image, side, 1 if 2 * side > MAX_FINAL_SIDE else 3)
    enough = found.gain() - MAX_FINAL_LOSS
    for level in reversed(range(round(math.log(found.reduction, shake.SCALE_STEP)))):
        reduction = shake.SCALE_STEP**level
        kernel = shake.rescaled(kernel, shake.SCALE_STEP)
        own = shake.resized(sample, 1 / reduction) if level else sample
        finer = shake.refined(own, kernel, replace(priors, cut=FINAL_CUT), priors.last_weight, FINAL_ROUNDS)
        kernel = finer if found.gain(shake.rescaled(finer, reduction) if level else finer) > enough else kernel
    return shake.trimmed(kernel, widest // 2)
