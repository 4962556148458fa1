"""The pictures of the experiments. The photograph is scikit-image's "camera" (CC0, by Lav Varshney)."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from skimage import data, transform

CAMERA = data.camera()[60:316, 140:396].astype(float)
Y, X = np.mgrid[:64, :64] - 31.5


def noisy(clean, sigma):
    return clean + np.random.default_rng(0).normal(0, sigma, clean.shape)


def photograph(side):
    return transform.resize(data.camera().astype(float), (side, side), order=3)


def ring(side):
    """A ring between 0.25 and 0.35 of the side, and four holes across it that are 0.14 wide."""
    y, x = (np.mgrid[:side, :side] + 0.5) / side - 0.5
    radius = np.hypot(y, x)
    return 255.0 * (abs(radius - 0.3) < 0.05), (np.minimum(abs(x), abs(y)) < 0.07) & (abs(radius - 0.3) < 0.12)


def text(side):
    """The photograph, and seven lines of text that hide an eighth of it."""
    letters = Image.new("L", (side, side))
    for line in range(7):
        place = (0.03 * side, (0.03 + 0.137 * line) * side)
        words = "The quick brown fox jumps over"[line:]
        ImageDraw.Draw(letters).text(place, words, 255, ImageFont.load_default(side // 12))
    return photograph(side), np.array(letters) > 60
