"""What the noise truly is, from a clean scene and two shots of it.

The shots' difference holds only noise, whatever clipping, compression or a camera's processing did to the scene.
"""

from dataclasses import dataclass, replace

import numpy as np

from tvrestore.noise import curve, spectrum
from tvrestore.noise.measured import MIN_RELATIVE_DEVIATION, Measured
from tvrestore.noise.sample import NoiseSample
from tvrestore.operators.colour import cosine_basis, mix, mixing

BINS, FEWEST = 20, 40  # ranges of brightness, and the pixels that each needs
_DCT = cosine_basis(8).astype(np.float32)


@dataclass(frozen=True)
class Truth:
    """The `deviation` at each `brightness`, and its geometric mean `level`. The rest is over that curve.

    `expected` is each pixel's brightness without noise. `tails` is the logarithm of the rms over the mean size, less
    that of a Gaussian.
    """

    brightness: np.ndarray
    deviation: np.ndarray
    expected: np.ndarray
    level: float
    bands: np.ndarray
    tails: float

    def at(self, brightness):
        return np.exp(np.interp(brightness, self.brightness, np.log(self.deviation)))


def _bands(noise):
    rows, columns = ((size - 3) // 8 for size in noise.shape)
    blocks = noise[3:, 3:][: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8).swapaxes(1, 2)
    power = np.mean((_DCT @ blocks @ _DCT.T) ** 2, axis=(0, 1))
    bands = spectrum.AVERAGING @ power @ spectrum.AVERAGING.T + 1e-6
    return bands / spectrum.variance(bands)


def of(clean, brightness, difference, floor=1e-6):
    """The truth of one plane, from its clean and its noisy brightness, and the difference of its two shots.

    Deviations are raised to `floor`.
    """
    bins = np.searchsorted(curve.knots(clean[::2, ::2], BINS + 1)[1:-1], clean)
    counts = np.bincount(bins.ravel(), minlength=BINS)
    used = counts >= FEWEST
    centre, mean, square = (
        np.bincount(bins.ravel(), one.ravel(), BINS)[used] / counts[used] for one in (clean, brightness, difference**2)
    )
    mean = np.maximum.accumulate(mean)
    deviation = np.maximum(np.sqrt(square / 2), floor)
    levels = np.interp(clean, centre, deviation)
    noise = np.float32(difference / levels / 2**0.5)
    noisy = noise[levels > floor]
    tails = np.log(np.sqrt(np.mean(noisy**2) * 2 / np.pi) / np.abs(noisy).mean()) if noisy.any() else 0.0
    level = float(np.exp(np.log(levels).mean()))
    return Truth(mean, deviation, np.interp(clean, centre, mean), level, _bands(noise), float(tails))


def keywords(clean, shots):
    """The arguments that tell `tvrestore.denoise` the true noise of two shots of (1 or 3, rows, columns)."""
    matrix, grey = mixing(len(clean), True), clean.mean(axis=0)
    luma = of(grey, shots.mean(axis=(0, 1)), mix(matrix, shots[0] - shots[1])[0])
    knots = curve.knots(luma.expected[::2, ::2])
    deviation = np.maximum(luma.at(knots), MIN_RELATIVE_DEVIATION * luma.level)
    model = Measured.of(brightness=knots.tolist(), deviation=deviation.tolist(), typical=luma.level)

    first, second = (model.stabilise(shot, None) for shot in shots)
    planes = [of(grey, first.mean(axis=0), difference) for difference in mix(matrix, first - second)]
    bands = np.array([(plane.level / planes[0].level) ** 2 * plane.bands for plane in planes])
    model = replace(
        model, bands=np.maximum(bands, 1e-9).ravel().tolist(), tails=float(np.clip(planes[0].tails, 0, 0.4))
    )
    sigma = planes[0].level * model.white_equivalent(NoiseSample(first, opponent=len(clean) == 3))
    return model.values() | {"sigma": sigma}
