"""Fit how much noise the default method is told of, and print the `Margins` for `tvrestore/noise/shaped.py`.

python fitting/margins.py PHOTOGRAPHS      (about ten minutes)

The noise is simulated, and is measured as a user's would be, so the margins also allow for the network's errors.
"""

import sys
from dataclasses import asdict, dataclass

import noises
import numpy as np
from pool import Pool

import tvrestore
from tvrestore.noise import Measured
from tvrestore.noise.recognition import recognise
from tvrestore.noise.sample import NoiseSample
from tvrestore.noise.shaped import MARGINS

CASES, SIDE = 240, 128
STEPS = {
    "groups": 0.5,
    "levelling": 0.12,
    "pedestal": 0.08,
    "balance": 0.14,
    "textured": 0.1,
    "textureless": 0.1,
    "overall": 0.05,
    "level": 0.15,
    "tails": 1.0,
    "frequency": 0.8,
    "power": 0.3,
}


@dataclass(frozen=True)
class Case:
    """A shot whose noise has been measured."""

    clean: np.ndarray
    shot: np.ndarray
    model: Measured
    stabilised: NoiseSample

    def denoised(self, **params):
        told = self.model.values() | {"sigma": self.model.level(self.stabilised), "coupling": "opponent"}
        return tvrestore.denoise(self.shot, "nonlocal-tv-stokes", channel_axis=0, jobs=1, **told, **params).image

    def gain(self):
        return 10 * np.log10(np.mean((self.shot - self.clean) ** 2) / np.mean((self.denoised() - self.clean) ** 2))


def cases(pool, rng):
    """Endless cases whose noise is found not to be plain."""
    while True:
        scene, _ = pool.scene(rng, SIDE)
        case = noises.case(scene, rng, 0.7 if len(scene) == 3 else 0.1)
        shot, is_colour = case.shots[0], len(scene) == 3
        if case.source == "none" or not np.ptp(shot):
            continue
        _, model = recognise(shot, is_colour)
        if isinstance(model, Measured):
            stabilised = NoiseSample(model.stabilise(shot, None), is_colour)
            yield Case(case.clean, shot, model.with_spectrum(stabilised), stabilised)


def mean_gain(chosen, **margins):
    """The margins are set in place, where the model reads them."""
    vars(MARGINS).update(margins)
    return float(np.mean([case.gain() for case in chosen]))


def fit(chosen):
    """Move one margin at a time to the top of the parabola through three trials."""
    for shrink in (1, 0.6):
        for name, step in STEPS.items():
            trials = max(getattr(MARGINS, name) - shrink * step, 0) + shrink * step * np.arange(3)
            parabola = np.polyfit(trials, [mean_gain(chosen, **{name: trial}) for trial in trials], 2)
            candidates = np.linspace(max(trials[0] - step / 2, 0), trials[-1] + step / 2, 50)
            setattr(MARGINS, name, round(float(candidates[np.polyval(parabola, candidates).argmax()]), 2))
            print(f"{name} = {getattr(MARGINS, name)}: {np.polyval(parabola, candidates).max():.3f} dB", flush=True)


if __name__ == "__main__":
    rng = np.random.default_rng(1000)
    source = cases(Pool.of(sys.argv[1], rng, 100), rng)
    fit([next(source) for _ in range(CASES)])
    print(asdict(MARGINS))
