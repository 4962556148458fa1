"""The measured noise against the true one, over random scenes and instruments.

The scenes are not among those that the reader was fitted on, and the noise is simulated by other code than its own.
"""

import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from common import images, rms
from scipy import ndimage
from skimage import data

import tvrestore
from tvrestore.noise import sensor

sys.path.append(str(Path(__file__).parent.parent / "fitting"))
import truth

CASES = 300
SAMPLES = ("cell", "moon", "page", "clock", "shepp_logan_phantom", "colorwheel")
SIDES = (64, 96, 128, 192, 256, 384)
SOURCES = ("gaussian", "photons", "photons", "speckle", "log-speckle", "rician", "film", "camera")
SPECTRA = {
    "white": [[1]],
    "box": [[1, 1], [1, 1]],
    "binomial": np.outer([1, 2, 1], [1, 2, 1]),
    "cross": [[0, 1, 0], [1, 5, 1], [0, 1, 0]],
    "rows": [[4, 2, 1, 0.5]],
    "columns": [[1], [3], [1]],
    "wide": np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) + np.pad([[25]], 2),
}
DEPTHS = (np.uint8, np.uint16, np.float32)


@dataclass(frozen=True)
class Case:
    """`clean` is the mean of many shots, with the instrument's bias. Under white noise it is the scene itself."""

    name: str
    clean: np.ndarray
    shots: np.ndarray
    white_level: float | None


def _scenes(folders):
    found = {name: np.float32(getattr(data, name)()) for name in SAMPLES}
    for folder in folders:
        found |= {f"{folder.name}/{name}": image for name, image in images(folder).items()}
    return {name: np.moveaxis(np.atleast_3d(image / image.max()), -1, 0)[:3] for name, image in found.items()}


def _shot(scene, source, taps, level, rng):
    """`level` is about the noise's deviation at mid grey, for a scene from 0 to 1."""

    def shaped(noise):
        return ndimage.convolve(noise, taps[None] / np.linalg.norm(taps), mode="wrap")

    def normal():
        return shaped(rng.standard_normal(scene.shape))

    if source == "photons":
        gain = 2 * level**2
        return scene + shaped(gain * rng.poisson(scene / gain) - scene + rng.normal(0, 0.15 * level, scene.shape))
    if source in ("speckle", "log-speckle"):
        looks = int(np.clip(0.06 / level**2, 1, 6))
        intensity = np.mean([normal() ** 2 for _ in range(2 * looks)], axis=0)
        if source == "speckle":
            return scene * np.sqrt(intensity)
        return scene + level * looks**0.5 * np.log(intensity)
    if source == "rician":
        return np.hypot(scene + level * normal(), level * normal())
    if source == "camera":
        return sensor.photographed(scene, rng, 0.6 * level, (0, 1), 92 if taps.size > 4 else None)
    return scene + level * normal() * (0.4 + 2.4 * scene * (1 - scene) if source == "film" else 1)


def draw(scenes, seed):
    rng = np.random.default_rng([25, seed])
    name, source = rng.choice(list(scenes)), rng.choice(SOURCES)
    spectrum = "white" if rng.random() < 0.3 else rng.choice(list(SPECTRA))
    level, depth = np.exp(rng.uniform(np.log(4), np.log(45))) / 255, DEPTHS[rng.integers(3)]
    side = min(rng.choice(SIDES), *scenes[name].shape[1:])
    top, left = (rng.integers(size - side + 1) for size in scenes[name].shape[1:])
    scene = scenes[name][:, top : top + side, left : left + side]
    shots = np.array([_shot(scene, source, np.float64(SPECTRA[spectrum]), level, rng) for _ in range(34)])
    white, margin = {np.uint8: (255, 0), np.uint16: (3000, 500), np.float32: (1, 0)}[depth]
    if depth != np.float32:
        shots = np.rint(np.clip(margin + white * shots, 0, np.iinfo(depth).max))
    label = f"{seed} {name} {len(scene)}×{side}² {depth.__name__} {source} {spectrum} {255 * level:.0f}"
    if (source, spectrum) == ("gaussian", "white"):
        return Case(label, margin + white * scene, shots[:2].astype(depth), white * level)
    return Case(label, shots[2:].mean(axis=0), shots[:2].astype(depth), None)


def score(case):
    """The gains in dB with no flags and with the true model, and the first's details."""
    shots = np.float32(case.shots)
    before = rms(shots[0], shots[1]) / 2**0.5
    told = {"sigma": case.white_level} if case.white_level else truth.keywords(np.float32(case.clean), shots)
    with warnings.catch_warnings(action="ignore", category=tvrestore.NoiseWarning):
        results = [tvrestore.denoise(case.shots[0], channel_axis=0, **given) for given in ({}, told)]
    # The mean of 32 shots keeps a 32nd of the noise's variance, which is no error of the result.
    left = 0 if case.white_level else before**2 / 32
    errors = [max(rms(result.image, case.clean) ** 2 - left, before**2 / 1000) for result in results]
    return *(10 * np.log10(before**2 / np.array(errors))), results[0].details


def sweep(options):
    scenes, rows = _scenes(options.scenes), []
    for seed in range(CASES):
        case = draw(scenes, seed)
        measured, true, details = score(case)
        rows.append((true - measured, measured, "warnings" in details))
        if true - measured > 0.5 or measured < 0:
            said = "; warned" if "warnings" in details else ""
            print(f"  {case.name}: gains {measured:.2f} of {true:.2f} dB as {details['noise']}{said}", flush=True)
    short, gain, warned = np.array(rows).T
    print(
        f"{CASES} cases: {np.mean(short <= 0.5):.1%} within 0.5 dB of the true model, "
        f"median shortfall {np.median(short):.2f} dB; {warned.sum():.0f} warned; "
        f"{np.sum((gain < -0.3) & (warned == 0))} are 0.3 dB worse than their input without a warning"
    )
