"""Make a test input from a clean file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .. import io
from ..errors import InputError
from ..io.convert import Target
from ..io.geo import surfaces
from ..io.picture import Picture
from ..noise import sensor
from . import damage, paths


@dataclass(frozen=True)
class Damage:
    """The options of `degrade`."""

    sigma: float
    noise: str | None
    jpeg: int | None
    poisson: float | None
    salt_pepper: float
    scratches: float
    text: float
    blocks: float
    missing: float
    mask: Path | None
    contours: float | None
    base: float
    samples: float | None
    seed: int
    format: str | None
    dtype: str | None
    quality: int | None


def thin_out(picture: Picture, output: Path, how: Damage) -> None:
    """Contours or random samples of an elevation model. Noise goes on the samples' heights."""
    grid, heights = surfaces.grid_of(picture), surfaces.heights(picture)
    if how.contours:
        return surfaces.write_contours(output, damage.contours(heights, how.contours, how.base), grid)
    rng, known = np.random.default_rng(how.seed), np.argwhere(np.isfinite(heights))
    places = known[np.sort(rng.choice(len(known), round((how.samples or 0) * len(known)), replace=False))]
    surfaces.write_points(output, places, damage.add_noise(heights[*places.T], rng, how.sigma), grid)


def _extremes(picture: Picture) -> tuple[float, float]:
    """Black and white."""
    if picture.dtype.kind in "iu":
        return np.iinfo(picture.dtype).min, picture.white
    values = picture.values()[np.isfinite(picture.values())]
    return (float(values.min()), float(values.max())) if values.size else (0, 0)


def degrade(picture: Picture, output: Path, how: Damage) -> None:
    """Add noise, then cut holes."""
    format = paths.output_format(output, how.format) or picture.format
    unclipped = np.promote_types(picture.dtype, np.float32).name if format == "npy" else None
    target = Target.of(picture, format, how.dtype or unclipped)
    rng = np.random.default_rng(how.seed)
    values, sigma, extremes = picture.values(), how.sigma, _extremes(picture)
    if how.noise == "camera":
        values = picture.unplanes(sensor.photographed(picture.planes(values), rng, sigma, extremes, how.jpeg))
        sigma = 0
    values = damage.add_noise(values, rng, sigma, how.poisson, how.salt_pepper, extremes)
    if how.mask:
        hole = damage.holes(picture.space, rng, how.scratches, how.text, how.blocks, how.missing)
        picture.planes(values)[:, hole] = extremes[1]
        mask = Picture(hole * np.uint8(255), "npy")
        try:
            kind = Target.of(mask, paths.output_format(how.mask, None) or "png").format
        except InputError as error:
            raise InputError(f"--mask {how.mask}: {error}") from error
        io.write(how.mask, mask, kind)
    io.write(output, target.encode(picture, values), format, how.quality)
