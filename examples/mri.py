"""MRI from a quarter of k-space: the zero-filled image against each prior of `tvrestore.solve`.

    python examples/mri.py out/mri.png

The slice is Matplotlib's sample `s1045.ima`. Its phase, the sampling and the noise are simulated.
"""

import sys

import numpy as np
from gallery import compare
from matplotlib import cbook
from scipy import fft

import tvrestore

PRIORS = ("tv", "llt", "tgv", "tv-stokes", "nonlocal-tv")
SIGMA = 2.0


def head():
    with cbook.get_sample_data("s1045.ima.gz") as file:
        magnitude = np.frombuffer(file.read(), ">u2").reshape(256, 256)
    y, x = np.mgrid[-1:1:256j, -1:1:256j]
    return magnitude * np.exp(1j * (x + y**2))


def lines(side, rng):
    """A quarter of the phase-encoding lines, drawn more densely near the centre of k-space."""
    chance = 1 / (1 + (fft.fftfreq(side) * side / 12) ** 4) + 0.01
    return np.sort(rng.choice(side, side // 4, replace=False, p=chance / chance.sum()))


def main(output):
    rng = np.random.default_rng(0)
    truth = head()
    rows = lines(len(truth), rng)

    def forward(image):
        return fft.fft2(image, norm="ortho")[rows]

    def adjoint(samples):
        spectrum = np.zeros(truth.shape, complex)
        spectrum[rows] = samples
        return fft.ifft2(spectrum, norm="ortho")

    samples = forward(truth) + rng.normal(0, SIGMA, (len(rows), len(truth), 2)) @ [1, 1j]
    images = {"zero-filled": adjoint(samples)}
    for prior in PRIORS:
        images[prior] = tvrestore.solve(samples, (forward, adjoint), prior, shape=truth.shape, sigma=SIGMA).image
    return compare(np.abs(truth), {name: np.abs(image) for name, image in images.items()}, output)


if __name__ == "__main__":
    main(sys.argv[1])
