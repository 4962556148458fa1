"""Fit the network that corrects the patch pass of nonlocal-tv-stokes.

python fitting/correction.py      (about 20 minutes on one core; needs PyTorch 2.9 or later)
"""

import itertools
from pathlib import Path

import numpy as np
import scenes
import torch
from torch.nn import functional

import tvrestore
from tvrestore import fitted
from tvrestore.kernels import network
from tvrestore.solvers.correction import GAPS, MARGIN

SCENES, SIZE, CROP, BATCH, STEPS, INPUTS, WIDTH = 4000, 128, 84, 8, 16000, 5, 12


def example(rng):
    """The network's inputs for one noisy scene, and the correction that it should give, over σ."""
    clean = scenes.scene(rng, SIZE)[..., 1]
    sigma = float(np.exp(rng.triangular(np.log(3), np.log(28), np.log(80))))
    noisy = np.float32(clean + rng.normal(0, sigma, clean.shape))
    pilot = tvrestore.denoise(noisy, sigma=sigma, level=0, jobs=1).image
    image = tvrestore.denoise(noisy, sigma=sigma, views=0, coarse=0, jobs=1).image
    inputs = np.empty((SIZE, INPUTS, SIZE), np.float32)
    planes = (np.pad(plane, 1, "symmetric") for plane in (noisy, pilot, image))
    network.features(*planes, SIZE + 3, SIZE, SIZE, 1 / sigma, inputs)
    return inputs.swapaxes(0, 1).astype(np.float16), (clean - image) / sigma


def start():
    """Weights as matrices, and biases. The middle layers start near the identity, and the last near zero."""
    sizes = [INPUTS, *[WIDTH] * (len(GAPS) - 1), 1]
    weights = [torch.randn(out, 9 * into) * (2 / 9 / into) ** 0.5 for into, out in itertools.pairwise(sizes)]
    for middle in weights[1:-1]:
        middle.mul_(0.3).view(WIDTH, WIDTH, 9)[..., 4] += 0.9 * torch.eye(WIDTH)
    weights[-1] *= 0.05
    return [w.requires_grad_() for w in weights], [torch.zeros(out, requires_grad=True) for out in sizes[1:]]


def forward(maps, weights, biases):
    for depth, (weight, bias, gap) in enumerate(zip(weights, biases, GAPS), 1):
        maps = functional.conv2d(maps, weight.view(len(weight), -1, 3, 3), bias, dilation=gap)
        maps = maps.relu_() if depth < len(GAPS) else maps
    return maps[:, 0]


def rate(step):
    return min(step / 100 + 0.01, 1 - step / STEPS)


def fit(rng):
    inputs, wanted = (torch.from_numpy(np.stack(side)) for side in zip(*(example(rng) for _ in range(SCENES))))
    worth = 1 / (wanted.square().mean((1, 2)) + 0.03)  # so that the loss counts decibels, roughly
    weights, biases = start()
    optimisers = [torch.optim.Muon(weights[:-1], 0.01, 0.01), torch.optim.Adam([weights[-1], *biases], 2e-3)]
    schedules = [torch.optim.lr_scheduler.LambdaLR(optimiser, rate) for optimiser in optimisers]
    for _ in range(STEPS):
        batch, (y, x) = torch.randint(SCENES, (BATCH,)), rng.integers(0, SIZE - CROP + 1, 2)
        maps = inputs[batch, :, y : y + CROP, x : x + CROP].float().contiguous(memory_format=torch.channels_last)
        target = wanted[batch, y + MARGIN : y + CROP - MARGIN, x + MARGIN : x + CROP - MARGIN]
        ((forward(maps, weights, biases) - target).square().mean((1, 2)) * worth[batch]).mean().backward()
        for optimiser, schedule in zip(optimisers, schedules):
            optimiser.step()
            optimiser.zero_grad()
            schedule.step()
    return [a.detach().numpy() for w, b in zip(weights, biases) for a in (w.view(len(w), -1, 3, 3), b)]


if __name__ == "__main__":
    torch.manual_seed(0)
    torch.set_num_threads(1)
    np.savez(Path(fitted.__file__).with_name("correction.npz"), *fit(np.random.default_rng(0)))
