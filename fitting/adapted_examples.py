"""The examples for the corrections of a JPEG and of an enlargement, in the form of `correction_examples.py`."""

import io

import numpy as np
import scenes
from correction_examples import SIZE
from evidence import inputs_of, uncorrected
from PIL import Image
from scipy import ndimage

from tvrestore.degradations import shrink
from tvrestore.degradations.jpeg import YCBCR, Quantisation
from tvrestore.methods.denoise import _jpeg
from tvrestore.methods.enlarge import nonlocal_tv_stokes as enlarging
from tvrestore.noise.compression import standard_steps
from tvrestore.operators.colour import mix, mixing
from tvrestore.solvers.run import Run
from tvrestore.tasks.denoise.denoiser import Denoiser
from tvrestore.tasks.enlarge.detail import finest_detail
from tvrestore.tasks.request import Request

COUNT = 4000
GENERATED, GREY, SOFT, GRAINY, SOFT_CHROMA = 0.2, 0.4, 0.12, 0.25, 0.4  # shares of the scenes
SUBSAMPLINGS = {(2, 2): 0.7, (1, 1): 0.15, (1, 2): 0.15}
FACTORS = {(2, 2): 0.4, (3, 3): 0.2, (4, 4): 0.25, (2, 1): 0.05, (3, 1): 0.05, (4, 1): 0.05}
# The kernels by which a picture may really have been reduced.
KERNELS = {
    shrink.cubic: 0.6,
    shrink.lanczos: 0.1,
    (lambda x: np.abs(x) < 0.5): 0.2,
    (lambda x: np.maximum(1 - np.abs(x), 0)): 0.1,
}


def _drawn(rng, shares):
    return list(shares)[rng.choice(len(shares), p=list(shares.values()))]


def _compressed(scene, tables, factors):
    """Grey levels (1 or 3, rows, columns), through Pillow's encoder and decoder."""
    stream = io.BytesIO()
    options = {"qtables": [table.ravel().tolist() for table in tables[:2]], "subsampling": sum(factors) - 2}
    Image.fromarray(np.moveaxis(np.uint8(scene), 0, -1).squeeze()).save(stream, "JPEG", **options)
    return np.moveaxis(np.atleast_3d(Image.open(stream)), -1, 0)


def _scene(pool, rng, size):
    """Whole grey levels (1 or 3, size, size). What counts as clean may be soft or grainy, or have been a JPEG."""
    scene = 255 * (pool.made(rng, size) if rng.random() < GENERATED else pool.sharp(rng, size))
    if scene.min() < 0 or scene.max() > 255:
        scene = 255 * (scene - scene.min()) / np.ptp(scene)
    if rng.random() < GREY:
        scene = scene.mean(axis=0, keepdims=True)
    if rng.random() < SOFT:
        scene = ndimage.gaussian_filter(scene, scenes.log_uniform(rng, 0.5, 2.5), axes=(1, 2))
    if rng.random() < GRAINY:
        scene = scene + rng.normal(0, scenes.log_uniform(rng, 0.7, 4), scene.shape[1:])
    scene = np.rint(scene.clip(0, 255))
    if len(scene) == 3 and rng.random() < SOFT_CHROMA:
        scene = _compressed(scene, [standard_steps(int(rng.integers(92, 100)), c) for c in (False, True)], (2, 2))
    return np.float32(scene)


def jpeg(pool, rng):
    clean = _scene(pool, rng, SIZE)
    quality = int(rng.choice([rng.integers(5, 35), rng.integers(25, 96)]))
    tables = np.array([standard_steps(quality, c > 0) for c in range(len(clean))])
    if rng.random() < 0.15:  # many encoders have flatter tables than the standard's
        tables = np.rint(tables**0.6 * tables[:, :1, :1] ** 0.4).astype(int)
    factors = _drawn(rng, SUBSAMPLINGS) if len(clean) == 3 else (1, 1)
    decoded = _compressed(clean, tables, factors)
    quantisation = Quantisation(tables.astype(float), ((1, 1), factors, factors)[: len(clean)])
    run = Run()
    with uncorrected(_jpeg) as seen:
        restored = Denoiser.chosen(decoded, Request(noise="jpeg", quantisation=quantisation)).apply(decoded, run)
    (evidence,) = seen
    error = mix(YCBCR if len(clean) == 3 else np.eye(1), clean - restored) / run.scale
    return inputs_of(evidence), evidence.traits, error / evidence.levels[:, None, None]


def enlarge(pool, rng):
    factors = _drawn(rng, FACTORS)[:: rng.choice([1, -1])]
    size = SIZE + -SIZE % 12  # which every factor divides
    scene = _scene(pool, rng, size)
    small = np.rint(
        shrink.resampled(scene, (size // factors[0], size // factors[1]), _drawn(rng, KERNELS)).clip(0, 255)
    )
    level = finest_detail(small, factors) / 255
    if level < 1e-3:
        return None
    scene, small = (mix(mixing(len(scene), True), one) / 255 for one in (scene, small))
    level *= len(scene) ** 0.5
    reduction = shrink.Shrink(factors)
    evidence = enlarging.evidence(small, reduction, enlarging.Params(None, None, level, 5, 1), Run())
    # The result is projected on the data, so only the rest of its error can be corrected.
    wanted = (reduction.nearest(scene, small) - evidence.image) / evidence.levels[:, None, None]
    return inputs_of(evidence)[:, : SIZE // 2, : SIZE // 2], evidence.traits, wanted[:, :SIZE, :SIZE]
