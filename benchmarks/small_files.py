"""Undoing JPEG compression, and enlarging. Both go through the command, with no flags but the scale."""

import time
from pathlib import Path

import numpy as np
from common import images, psnr, timed
from PIL import Image

import tvrestore
from tvrestore import cli

QUALITIES = (10, 30, 75, 90)
REDUCTIONS = ((2, "BICUBIC"), (3, "BICUBIC"), (4, "BICUBIC"), (2, "BOX"))


def _restored(*line):
    assert cli.run([*map(str, line), "-o", "out.png", "-q", "--jobs", "1"]) == 0
    return np.asarray(Image.open("out.png"))


def _cpu_seconds(function, *arguments, **options):
    return timed(lambda: function(*arguments, jobs=1, **options), 3, time.process_time)[0]


def jpeg(options):
    """Each of --images is saved by Pillow, colour as 4:2:0. The time is beside that of the same picture under noise."""
    clean = [np.uint8(image) for image in images(options.images).values()]
    for quality in QUALITIES:
        gains = []
        for image in clean:
            Image.fromarray(image).save("in.jpg", quality=quality)
            gains.append(
                psnr(_restored("denoise", "in.jpg"), 1.0 * image) - psnr(np.asarray(Image.open("in.jpg")), 1.0 * image)
            )
        print(f"quality {quality}: gains {np.mean(gains):.2f} dB, and at least {min(gains):.2f}", flush=True)
    Image.fromarray(clean[0]).save("in.jpg", quality=30)
    Image.fromarray(np.uint8(np.random.default_rng(0).normal(clean[0], 15).clip(0, 255))).save("in.png")
    ours, theirs = (_cpu_seconds(lambda jobs, name=name: _restored("denoise", name)) for name in ("in.jpg", "in.png"))
    print(f"a JPEG takes {ours / theirs:.2f} times the CPU time of white noise")


def enlarging(options):
    """Each of --images is reduced by Pillow and rounded. PSNR leaves out a rim as wide as the scale."""
    clean = [np.uint8(image) for image in images(options.images).values()]
    for scale, kernel in REDUCTIONS:
        scores = []
        for image in clean:
            rows, columns = (size // scale for size in image.shape[:2])
            truth = Image.fromarray(image[: rows * scale, : columns * scale])
            small = truth.resize((columns, rows), Image.Resampling[kernel])
            small.save(Path("in.png"))
            results = (
                _restored("enlarge", "in.png", "--scale", scale),
                small.resize(truth.size, Image.Resampling.LANCZOS),
            )
            inside = (slice(scale, -scale),) * 2
            scores.append([psnr(np.asarray(one)[inside], np.asarray(truth, float)[inside]) for one in results])
        ours, lanczos = np.mean(scores, axis=0)
        lead = np.min(np.subtract(*np.transpose(scores)))
        print(
            f"by {scale}, {kernel.lower()}: {ours:.2f} dB; Lanczos {lanczos:.2f}; the least lead is {lead:.2f}",
            flush=True,
        )
    ratio = _cpu_seconds(tvrestore.enlarge, np.asarray(small)) / _cpu_seconds(tvrestore.denoise, np.asarray(truth))
    print(f"enlarging by 2 takes {ratio:.1f} times the CPU time of denoising its output")
