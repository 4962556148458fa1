"""Whether `deblur` ever does harm in silence, over random scenes, blurs, noise and errors of the PSF."""

import numpy as np
from common import images, psnr
from real_blur import aligned_psnr
from scipy import ndimage, signal

import tvrestore
from tvrestore.noise import sensor
from tvrestore.tasks.deblur import psf as psfs

CASES = 200
SIDES = (64, 96, 128, 192, 256)


def _path(rng, length):
    """A random shake, centred on its mean."""
    heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.12, 200))
    places = np.cumsum([np.sin(heading), np.cos(heading)], axis=1) * length / 200
    psf = np.zeros((25, 25))
    np.add.at(psf, tuple(np.rint(places - places.mean(axis=1, keepdims=True) + 12).astype(int)), 1)
    psf = ndimage.gaussian_filter(psf, 0.5)
    return psf / psf.sum()


def _blurs(rng):
    """A blur's name, its PSF, and one that is a little wrong."""
    kind, error, turn = (
        rng.choice(["gaussian", "disc", "motion", "shake", "none"]),
        rng.uniform(0.92, 1.08),
        rng.uniform(-4, 4),
    )
    if kind == "shake":
        psf = _path(rng, rng.uniform(6, 18))
        return kind, psf, ndimage.rotate(psf, turn, reshape=False, order=1)
    size = {"gaussian": rng.uniform(0.8, 2.5), "disc": rng.uniform(2, 5), "motion": rng.uniform(5, 15), "none": 0}[kind]
    angle = rng.uniform(0, 180)
    texts = [
        f"motion:{own:.1f},{degrees:.0f}" if kind == "motion" else f"{kind.replace('none', 'gaussian')}:{own:.2f}"
        for own, degrees in ((size, angle), (size * error, angle + turn))
    ]
    return texts[0], *(psfs.described(text, (99, 99), (1, 1)) for text in texts)


def _noisy(soft, rng):
    kind, level = rng.choice(["white", "jpeg", "camera", "photons"]), np.exp(rng.uniform(np.log(0.5), np.log(8)))
    if kind == "camera":
        return f"camera {level:.1f}", sensor.photographed(soft, rng, level, (0, 255), 92)
    if kind == "photons":
        return f"photons {level:.1f}", rng.poisson(soft * 128 / level**2) * level**2 / 128
    noisy = rng.normal(soft, level).clip(0, 255)
    return f"{kind} {level:.1f}", 255 * sensor.jpeg(noisy / 255, int(rng.integers(70, 96))) if kind == "jpeg" else noisy


def draw(scenes, seed):
    """A label, the shot and its truth as (channels, rows, columns), and the PSF that the user gives, if any."""
    rng = np.random.default_rng([27, seed])
    name = rng.choice(list(scenes))
    scene = np.moveaxis(np.atleast_3d(scenes[name]), -1, 0)
    blur, true, wrong = _blurs(rng)
    soft = signal.fftconvolve(scene, true[None], "same").clip(0, 255)
    side = min(rng.choice(SIDES), min(scene.shape[1:]) - 26)
    top, left = (rng.integers(12, size - side - 12) for size in scene.shape[1:])
    box = np.s_[:, top : top + side, left : left + side]
    noise, shot = _noisy(soft[box], rng)
    told = rng.choice(["exact", "wrong", "no", "no"]) if true.size > 1 else "no"
    label = f"{seed} {name} {side}² {blur}, {noise}, {told} PSF"
    return label, np.rint(shot).clip(0, 255).astype(np.uint8), scene[box], {"exact": true, "wrong": wrong}.get(told)


def gain(shot, truth, result):
    """No picture says where a shake was centred, so a free kernel's result is aligned first."""
    if str(result.params["psf"]).startswith("shake"):
        return aligned_psnr(result.image.mean(axis=0), truth.mean(axis=0)) - aligned_psnr(
            shot.mean(axis=0), truth.mean(axis=0)
        )
    # A sharp, clean picture may come back a little changed.
    return psnr(result.image, truth) - min(psnr(shot, truth), 45)


def blurs(options):
    scenes, rows = {name: image for folder in options.scenes for name, image in images(folder).items()}, []
    for seed in range(CASES):
        label, shot, truth, psf = draw(scenes, seed)
        result = tvrestore.deblur(shot, psf, channel_axis=0)
        rows.append((gain(shot, truth, result), "warnings" in result.details, psf is None))
        if rows[-1][0] < -0.5 or rows[-1][1]:
            found = result.params["psf"] if psf is None else ""
            print(
                f"  {label}: {rows[-1][0]:+.2f} dB {found} {result.details.get('warnings', [''])[0][:20]}", flush=True
            )
    gains, warned, is_blind = np.array(rows).T
    print(
        f"{CASES} cases gain {gains[is_blind == 0].mean():.2f} dB with a PSF, "
        f"and {gains[is_blind == 1].mean():.2f} without; "
        f"{warned.sum():.0f} warned; {np.sum((gains < -0.5) & (warned == 0))} are 0.5 dB worse without a warning"
    )
