"""Fit the network that tells camera noise from white noise and from texture, and gives its level.

python fitting/camera_level.py      (about 5 minutes on two cores; needs PyTorch)
"""

from multiprocessing import Pool
from pathlib import Path

import cameras
import numpy as np
import scenes
import torch
from torch.nn import functional

from tvrestore import fitted
from tvrestore.noise import sensor
from tvrestore.noise.flats import Flats

SCENES, SHOTS, STEPS, FITS, HIDDEN = 3000, 7, 10000, 3, 12
CLEAN, WHITE, CAMERA = range(3)


def scene(rng, size=224):
    """A scene (3, size, size) from 0 to 1, and whether it is a picture. Photographs are shrunk, to be clean."""
    kind = rng.choice(4, p=(0.42, 0.22, 0.3, 0.06))
    if kind == 0:
        image = scenes.photograph(rng, size, shrinks=(1.5, 2, 2.5))
    else:
        image = (scenes.leaves, scenes.texture, scenes.terrain)[kind - 1](rng, size)
    image = np.moveaxis(image, -1, 0)
    return (image / 255, True) if kind < 3 else ((image - image.min()) / np.ptp(image), False)


def shot(rng, clean, is_picture, kind):
    """The scene without noise and with it."""
    if kind == CAMERA:
        return cameras.shoot(clean, rng)
    if kind == CLEAN:
        stored = np.rint(255 * clean) / 255 if is_picture else clean
        stored = sensor.jpeg(stored, int(rng.integers(85, 99))) if is_picture and rng.random() < 0.3 else stored
        return stored, stored
    sigma = (
        np.exp(rng.uniform(np.log(1.5), np.log(70))) / 255 * (np.sqrt(2 * clean + 0.02) if rng.random() < 0.2 else 1)
    )
    noisy = clean + sigma * rng.normal(size=clean.shape)
    return clean, np.rint(255 * noisy.clip(0, 1)) / 255 if rng.random() < 0.5 else noisy


def examples(seed):
    """Rows of the features, the logarithm of the noise's level over the flats', and the kind."""
    rng, rows = np.random.default_rng(seed), []
    whole, is_picture = scene(rng)
    for _ in range(SHOTS):
        size, kind = (
            rng.choice([96, 160, 224, 224]),
            rng.choice(3, p=(0.25, 0.15, 0.6 * is_picture) / np.float64(0.4 + 0.6 * is_picture)),
        )
        clean, noisy = shot(rng, whole[:, :size, :size], is_picture, kind)
        if rng.random() < 0.25 or not is_picture:
            clean, noisy = (
                (image[:1] if kind == WHITE else image.mean(axis=0, keepdims=True)) for image in (clean, noisy)
            )
        span = np.ptp(noisy) or 1
        flats = Flats.of(np.float32((noisy - noisy.min()) / span))
        alone = Flats.of(np.float32(0.5 + 0.1 * (noisy - clean) / span))
        if flats:
            level = (10 * np.sqrt(np.mean(alone.levels**2)) if alone else 0) + 0.7 / 255 / span
            rows.append([*flats.features(), np.clip(np.log(level / flats.floor), -3, 1.5), kind == CAMERA])
    return rows


def fit(table):
    """The layers of a network that gives that logarithm, and the log-odds of a camera."""
    features, level, is_camera = table[:, :-2], table[:, -2], table[:, -1]
    net = torch.nn.Sequential(torch.nn.Linear(features.shape[1], HIDDEN), torch.nn.Tanh(), torch.nn.Linear(HIDDEN, 2))
    optimiser = torch.optim.AdamW(net.parameters(), 1e-2, weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, STEPS)
    for _ in range(STEPS):
        batch = torch.randint(len(table), (256,))
        # Shaking the features keeps the fit from leaning on what only these simulations have.
        guess = net(features[batch] + 0.08 * torch.randn_like(features[batch]))
        # Too low a level for a camera leaves its noise in, which costs more than too high a one takes away.
        # Taking a clean texture for noise costs more the stronger the texture is.
        strong = torch.exp(features[batch, 0]).clamp(max=5)
        cost = 1 + torch.where(guess[:, 0] < level[batch], is_camera[batch], strong * (1 - is_camera[batch]))
        loss = (cost * functional.smooth_l1_loss(guess[:, 0], level[batch], reduction="none", beta=0.4)).mean()
        loss += 0.5 * functional.binary_cross_entropy_with_logits(guess[:, 1], is_camera[batch])
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    return [array.detach().numpy() for array in net.parameters()]


def averaged(table):
    """The mean of some fits, as one wider network. One fit alone depends on its seed in doubtful cases."""
    torch.manual_seed(0)
    first, biases, second, offsets = zip(*(fit(table) for _ in range(FITS)))
    return np.vstack(first), np.hstack(biases), np.hstack(second) / FITS, np.mean(offsets, axis=0)


if __name__ == "__main__":
    with Pool() as pool:
        rows = [row for some in pool.map(examples, range(SCENES), 20) for row in some]
    np.savez(Path(fitted.__file__).with_name("camera-level.npz"), *averaged(torch.tensor(np.float32(rows))))
