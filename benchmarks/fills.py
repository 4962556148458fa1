"""The default fill beside the smooth one, and patch-match beside OpenCV's shift-map (opencv-contrib-python)."""

from pathlib import Path

import numpy as np
from common import images, photograph, psnr, timed, versus
from PIL import Image

import tvrestore
from tvrestore.jobs.degrade import damage


def _shift_map(image, hole):
    """This peer comes with opencv-contrib-python."""
    import cv2

    out, given = np.zeros(image.shape, np.uint8), np.where(hole[..., None], 0, image).astype(np.uint8)
    cv2.xphoto.inpaint(given, np.uint8(~hole), out, cv2.xphoto.INPAINT_SHIFTMAP)
    return out


def thin_holes(options):
    clean = images(options.images)
    for kind, shares in (("scratches", (0.08, 0, 0, 0)), ("sparse", (0, 0, 0, 0.8))):
        if options.masks:
            found = {path.name.split("-")[0]: path for path in Path(options.masks).glob(f"*-{kind}.png")}
            pairs = [(clean[name], np.asarray(Image.open(path).convert("L")) > 127) for name, path in found.items()]
        else:
            pairs = [
                (image, damage.holes(image.shape[:2], np.random.default_rng(0), *shares)) for image in clean.values()
            ]
        for method in (None, "oriented-biharmonic"):
            seconds, fills = timed(
                lambda m=method, pairs=pairs: [tvrestore.inpaint(*pair, m).image for pair in pairs], 2
            )
            score = np.mean([psnr(fill, image) for fill, (image, _) in zip(fills, pairs)])
            print(f"{kind}, {method or 'default'}: {score:.2f} dB in {seconds:.2f} s", flush=True)


def wide_holes(options):
    """An 80×80 hole in the middle of each image, and then a 300×300 hole in 12 megapixels."""
    ways = {
        name: lambda *given, name=name: tvrestore.inpaint(*given, name).image
        for name in ("structure-texture", "patch-match", "exemplar")
    }
    for name, fill in (ways | {"shift-map": _shift_map}).items():
        scores = []
        for image in images(options.images).values():
            image, hole = np.dstack([image] * (3 if image.ndim == 2 else 1)), np.zeros(image.shape[:2], bool)
            hole[box := tuple(slice(size // 2 - 40, size // 2 + 40) for size in hole.shape)] = True
            found, truth = fill(image, hole)[box].astype(float), image[box]
            energies = [sum(np.sum(np.diff(one, axis=axis) ** 2) for axis in (0, 1)) for one in (found, truth)]
            scores.append([psnr(found, truth), *energies, energies[0] / energies[1]])
        score, ours, true, ratio = np.mean(scores, axis=0)
        print(f"{name}: {score:.2f} dB; gradient energy {ours / true:.2f} of the truth's, or {ratio:.2f} by image")
    image, hole = photograph(3000, 4000, colour=True), np.zeros((3000, 4000), bool)
    hole[1300:1600, 1800:2100] = True
    seconds = [timed(lambda fill=fill: fill(image, hole), 1)[0] for fill in (ways["patch-match"], _shift_map)]
    versus("patch-match, 12 megapixels", *seconds, "shift-map")
