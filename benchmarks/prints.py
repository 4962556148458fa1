"""Old prints and long shakes, simulated on --images."""

import time

import numpy as np
from common import images, psnr, timed
from scipy import ndimage, signal

import tvrestore
from tvrestore.jobs.degrade import wear
from tvrestore.tasks.inpaint.damage import Search

SOFTNESS = 0.8
RIM = 60  # is left out of a shaken picture's score, and is as far as its result may have moved


def _grey(image):
    return np.atleast_3d(image).mean(axis=-1)


def damage(options):
    """Each picture is made grey, softened and worn, with the simulator that the network was fitted on."""
    rng = np.random.default_rng(0)
    gains, marked = [], []
    for image in images(options.images).values():
        clean = np.rint(ndimage.gaussian_filter(_grey(image), SOFTNESS))
        worn = np.rint(wear.worn(clean, wear.covers(clean.shape, rng, dict.fromkeys(wear.MARKS, 1)), (0, 255)))
        gains.append([psnr(worn, clean), psnr(tvrestore.inpaint(worn, find_damage=True).image, clean)])
        marked.append([Search()(one[None]).mean() for one in (clean, _grey(image))])
    before, after = np.transpose(gains)
    print(f"{before.mean():.1f} to {after.mean():.1f} dB; the least gain is {min(after - before):.1f}")
    print("marked in the undamaged pictures: {:.3%}, and {:.3%} if they are not softened".format(*np.mean(marked, 0)))
    ours, theirs = (
        timed(work, 3, time.process_time)[0] for work in (lambda: Search()(worn[None]), lambda: tvrestore.denoise(worn))
    )
    print(f"finding takes {ours / theirs:.2f} of the CPU time of denoising")


def curved_path(rng, extent):
    """A shake of so many pixels, whose heading and speed drift."""
    heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.05, 400) + rng.normal(0, 0.004))
    speed = np.exp(ndimage.gaussian_filter1d(rng.normal(0, 2.5, 400), 25))
    places = np.cumsum([np.sin(heading) * speed, np.cos(heading) * speed], axis=1)
    places = (places - places.mean(axis=1, keepdims=True)) * extent / np.ptp(places, axis=1).max()
    radius = int(np.abs(places).max()) + 3
    psf = np.zeros((2 * radius + 1,) * 2)
    np.add.at(psf, tuple(np.rint(places + radius).astype(int)), 1)
    return ndimage.gaussian_filter(psf, 0.6) / 400


def _aligned_psnr(image, truth):
    """At the whole shift that matches their detail best, or at none."""
    inner = truth[RIM:-RIM, RIM:-RIM]
    ours, true = (one - ndimage.gaussian_filter(one, 6) for one in (np.float64(image), truth))
    match = signal.correlate(ours, true[RIM:-RIM, RIM:-RIM], "valid", "fft")
    corners = np.unravel_index(match.argmax(), match.shape), (RIM, RIM)
    return max(psnr(image[top:, left:][: len(inner), : inner.shape[1]], inner) for top, left in corners)


def long_shakes(options):
    """Each picture is made grey, and gets a curved shake of 40 to 100 pixels and noise of 1.2 grey levels."""
    rng = np.random.default_rng(0)
    rows = []
    for name, image in images(options.images).items():
        clean, extent = np.float64(_grey(image)), rng.uniform(40, 100)
        psf = curved_path(rng, extent)
        shot = np.rint(rng.normal(signal.fftconvolve(np.pad(clean, len(psf) // 2, "reflect"), psf, "valid"), 1.2))
        result = tvrestore.deblur(shot.clip(0, 255))
        rows.append((_aligned_psnr(result.image, clean) - _aligned_psnr(shot, clean), "warnings" in result.details))
        print(
            f"  {name}, {extent:.0f} pixels: {rows[-1][0]:+.1f} dB with {result.params['psf']}"
            + ", warned" * rows[-1][1],
            flush=True,
        )
    gains, warned = np.transpose(rows)
    silent = np.sum((gains < -0.3) & (warned == 0))
    print(f"{np.sum(gains >= 2)} of {len(gains)} gain 2 dB; {silent} lose 0.3 dB without a warning")
