"""The examples for the network that finds damage: worn prints, and what looks like wear but belongs to the scene."""

import numpy as np
import scenes
import specimens
from correction_examples import SIZE
from evidence import inputs_of
from PIL import Image, ImageDraw
from scipy import ndimage

from tvrestore.jobs.degrade import wear
from tvrestore.noise import sensor
from tvrestore.operators.sampling import halve
from tvrestore.tasks.inpaint import damage

COUNT = 8000
VISIBLE = 0.025  # of the range; a smaller change is no damage
# Shares of the examples.
UNDAMAGED, WITH_HIGHLIGHTS, COMPRESSED = 0.25, 0.35, 0.3
SHARPENED, REDUCED, IN_RELIEF = 0.35, 0.4, 0.3
MAX_WEIGHT = 12
FINE = 4  # highlights are drawn so many times larger


def _eye(pen, rng, at, radius):
    """An almond, a dark iris, and a catchlight in that."""
    almond = np.array([2.2, rng.uniform(0.8, 1.1)]) * radius
    pen.ellipse([*(at - almond), *(at + almond)], (int(rng.uniform(90, 210)), 255))
    pen.arc([*(at - almond), *(at + almond)], 180, 360, (int(rng.uniform(0, 60)), 255), int(radius / 2.5) + 1)
    pen.ellipse([*(at - radius), *(at + radius)], (int(rng.uniform(0, 70)), 255))
    light, size = at + rng.uniform(-0.5, 0.5, 2) * radius, rng.uniform(0.15, 0.4) * radius
    pen.ellipse([*(light - size), *(light + size)], (int(rng.uniform(170, 255)), 255))


def _buttons(pen, rng, at, radius):
    """A row of shaded discs, as of buttons or beads."""
    step, grey = rng.normal(0, 1, 2), rng.uniform(120, 240) if rng.random() < 0.75 else rng.uniform(10, 60)
    step *= radius * rng.uniform(2.2, 9) / np.hypot(*step)
    for centre in at + np.outer(range(rng.integers(2, 9)), step):
        pen.ellipse([*(centre - radius + radius / 4), *(centre + radius + radius / 4)], (int(grey / 4), 200))
        pen.ellipse([*(centre - radius), *(centre + radius)], (int(grey), 255))
        pen.ellipse([*(centre - 0.6 * radius), *centre], (int(min(grey + 50, 255)), 255))


def _with_highlights(scene, rng):
    layer = Image.new("LA", (FINE * SIZE,) * 2)
    for _ in range(rng.integers(1, 5)):
        draw = _eye if rng.random() < 0.6 else _buttons
        draw(ImageDraw.Draw(layer), rng, FINE * SIZE * rng.random(2), FINE * scenes.log_uniform(rng, 1.5, 8))
    grey, alpha = (np.asarray(band.reduce(FINE)) / 255 for band in layer.split())
    return scene * (1 - alpha) + grey * alpha


def _scene(pool, rng):
    draw = rng.random()
    if draw < 0.07:
        return specimens.document(rng, SIZE)
    if draw < 0.11:
        stars = specimens.stars(rng, SIZE)
        return np.clip((stars - stars.min()) / np.ptp(stars) * scenes.log_uniform(rng, 1, 8), 0, 1)
    if draw < 0.3:  # with its flat parts, where dust shows most
        scene = scenes.photograph(rng, SIZE, pool.further + pool.photographs, (1, 1.5, 2, 3)).mean(axis=-1) / 255
    else:
        scene = pool.sharp(rng, SIZE).mean(axis=0)
    return _with_highlights(scene, rng) if rng.random() < WITH_HIGHLIGHTS else scene


def _covers(rng, softness):
    """Light and dark wear. A small copy of a print has finer and fainter marks, and more of them."""
    reduction = 2 if rng.random() < REDUCED else 1
    amounts = {kind: scenes.log_uniform(rng, 0.4, 6) / reduction**0.7 * (rng.random() < 0.7) for kind in wear.MARKS}
    blur = reduction * rng.uniform(0, min(0.5 + 0.2 * softness, 0.75))
    cover = wear.covers((reduction * SIZE,) * 2, rng, amounts, blur)
    cover = cover if reduction == 1 else halve(cover, 2)
    cover *= 1 if rng.random() < 0.5 else rng.uniform(0.3, 1)
    if rng.random() < IN_RELIEF:  # a crease's ridge has a shadow beside it
        shadow = ndimage.shift(ndimage.gaussian_filter(cover[0], 0.6), rng.normal(0, 1, 2), order=1)
        cover[1] = np.maximum(cover[1], rng.uniform(0.2, 0.7) * (shadow - cover[0]))
    return cover


def example(pool, rng):
    """The inputs, the traits, and two planes: the damage, and each pixel's weight."""
    softness = 0 if rng.random() < 0.2 else scenes.log_uniform(rng, 0.4, 1.8)
    clean = ndimage.gaussian_filter(np.float32(_scene(pool, rng)), softness)
    black, white = rng.uniform(0, 0.15), rng.uniform(0.65, 1)
    clean = black + (white - black) * clean.clip(0) ** scenes.log_uniform(rng, 0.7, 2.2)
    cover = np.zeros((2, SIZE, SIZE)) if rng.random() < UNDAMAGED else _covers(rng, softness)
    change = wear.worn(clean, cover, (rng.uniform(0, black), rng.uniform(white, 1))) - clean
    grain = ndimage.gaussian_filter(rng.normal(size=clean.shape), rng.uniform(0, 1.2))
    scan = clean + change + scenes.log_uniform(rng, 0.001, 0.03) * grain / grain.std()
    if rng.random() < SHARPENED:  # as scanners do, which rings each speck with its opposite
        scan += rng.uniform(0.3, 1.5) * (scan - ndimage.gaussian_filter(scan, rng.uniform(0.7, 1.5)))
    if rng.random() < COMPRESSED:
        scan = sensor.jpeg(scan[None], int(rng.integers(60, 96)))[0]
    span = (white - black) * rng.uniform(0.8, 1.1)
    evidence = damage.evidence(np.float32((scan - black) / span))
    # Missing a mark costs its contrast, and filling a highlight costs as much.
    contrast = np.maximum(np.abs(change), np.abs(scan - ndimage.median_filter(scan, 5)))
    weights = np.minimum(1 + contrast / span / damage.LEVEL * 3, MAX_WEIGHT)
    return inputs_of(evidence), evidence.traits, np.array([np.abs(change) > VISIBLE * span, weights])
