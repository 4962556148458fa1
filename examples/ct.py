"""CT from few views: filtered back-projection against each prior of `tvrestore.solve`.

    python examples/ct.py out/ct.png                     a phantom, from 24 noisy views
    python examples/ct.py out/ct.png SINOGRAM.npy        every eighth view of (views, detectors), spread over 180°

A measured sinogram has no truth, so the back-projection of all its views stands in for one.
"""

import sys

import numpy as np
from gallery import compare
from scipy import fft, sparse
from skimage import data, transform

import tvrestore

PRIORS = ("tv", "llt", "tgv", "tv-stokes", "nonlocal-tv")


def projector(side, angles):
    """Parallel beams, as a matrix. Each pixel inside the circle is shared between its two nearest detectors."""
    y, x = np.mgrid[:side, :side] - (side - 1) / 2
    inside = np.flatnonzero(np.hypot(y, x) <= (side - 1) / 2)
    views = []
    for angle in angles:
        place = x.flat[inside] * np.cos(angle) - y.flat[inside] * np.sin(angle) + (side - 1) / 2
        left = np.clip(np.floor(place).astype(int), 0, side - 2)
        entries = np.r_[left + 1 - place, place - left], (np.r_[left, left + 1], np.r_[inside, inside])
        views.append(sparse.csr_array(entries, shape=(side, side**2)))
    return sparse.vstack(views, format="csr")


def back_projection(sinogram, angles):
    """Filtered by Ramachandran and Lakshminarayanan's ramp."""
    side = sinogram.shape[1]
    distance = np.abs(fft.fftfreq(4 * side, 1 / (4 * side)))
    ramp = np.where(distance == 0, 0.25, -(distance % 2) / (np.pi * np.maximum(distance, 1)) ** 2)
    filtered = fft.irfft(fft.rfft(sinogram, 4 * side) * fft.rfft(ramp))[:, :side]
    return (projector(side, angles).T @ filtered.ravel()).reshape(side, side) * np.pi / len(angles)


def phantom(side=128, views=24):
    """The truth, its views, their angles and their noise. It is projected on a finer grid than it is solved on."""
    fine = transform.resize(data.shepp_logan_phantom(), (3 * side, 3 * side))
    angles = np.pi * np.arange(views) / views
    clean = (projector(3 * side, angles) @ fine.ravel()).reshape(views, side, 3).mean(axis=2) / 3
    sigma = 0.01 * clean.max()
    return transform.downscale_local_mean(fine, 3), np.random.default_rng(0).normal(clean, sigma), angles, sigma


def measured(path, every=8):
    """The same, for a real scan. Its noise, and the projector's own error, show in what a full fit leaves."""
    sinogram = np.load(path).astype(float)
    angles = np.pi * np.arange(len(sinogram)) / len(sinogram)
    side = sinogram.shape[1]
    fit = tvrestore.solve(sinogram, projector(side, angles), shape=(side, side), weight=0, tol=0, max_iter=1)
    return back_projection(sinogram, angles), sinogram[::every], angles[::every], fit.details["misfit"]


def main(output, source=None):
    truth, sinogram, angles, sigma = measured(source) if source else phantom()
    matrix = projector(len(truth), angles)
    images = {"back-projection": back_projection(sinogram, angles)}
    for prior in PRIORS:
        images[prior] = tvrestore.solve(sinogram, matrix, prior, shape=truth.shape, sigma=sigma).image
    return compare(truth, images, output)


if __name__ == "__main__":
    main(*sys.argv[1:])
