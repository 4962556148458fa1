"""Make a test input from a clean file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy import ndarray

from ... import io
from ...degradations.blur import blurred
from ...degradations.shrink import Shrink
from ...errors import InputError
from ...io import subdivision
from ...io.convert import Target
from ...io.geo import surfaces
from ...io.picture import Native, Picture
from ...noise import Camera, Rician, Speckle, Varying, bayer, sensor, stripes
from ...operators.sampling import push_pull
from ...tasks.arrays import grid_steps, solved_dims
from ...tasks.deblur import psf
from ...tasks.enlarge.task import factors_of
from ...tasks.request import Request
from .. import files, paths
from ..deblurring import read_psf
from ..settings import informed, is_slicewise
from . import damage, wear


@dataclass(frozen=True)
class Damage:
    """The options of `degrade`."""

    shrink: Sequence[float] | None
    blur: Path | str | None
    sigma: float
    noise: str | None
    jpeg: int | None
    looks: float | None
    grain: float
    bayer: str | None
    stripes: str | None
    poisson: float | None
    salt_pepper: float
    scratches: float
    text: float
    blocks: float
    missing: float
    wear: float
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
    grid = surfaces.grid_of(picture)
    heights = surfaces.heights(files.with_fills(picture))
    if how.contours:
        return surfaces.write_contours(output, damage.contours(heights, how.contours, how.base), grid)
    rng = np.random.default_rng(how.seed)
    known = np.argwhere(np.isfinite(heights))
    places = known[np.sort(rng.choice(len(known), round((how.samples or 0) * len(known)), replace=False))]
    surfaces.write_points(output, places, damage.add_noise(heights[*places.T], rng, how.sigma), grid)


def _extremes(picture: Picture) -> tuple[float, float]:
    """Black and white."""
    if picture.dtype.kind in "iu":
        return np.iinfo(picture.dtype).min, picture.white
    values = picture.values()[np.isfinite(picture.values())]
    return (float(values.min()), float(values.max())) if values.size else (0, 0)


def _as_mosaic(picture: Picture, pattern: str) -> Picture:
    if picture.channels != 3 or len(picture.space) < 2:
        raise InputError("--bayer needs an RGB image")
    axes = tuple(axis for axis in picture.axes if axis.kind != "channel")
    data = bayer.simulate(picture.planes(), pattern)[0]
    return replace(picture, data=data, axes=axes, colours="mosaic", icc=None, native=Native())


def blur(clean: ndarray, given: Path | str, spacing: Sequence[float] | None = None, slicewise: bool = False) -> ndarray:
    """(channels, *space), blurred. Missing cells stay missing."""
    dims = solved_dims(clean.shape[1:], slicewise)
    known = np.isfinite(clean)
    kernel = psf.resolved(
        read_psf(given) if isinstance(given, Path) else given, clean.shape[-dims:], grid_steps(spacing, dims)
    )
    sharp = push_pull(clean.astype(float), known)
    # The FFT's rounding must not take darkness below zero.
    return np.where(known, np.clip(blurred(sharp, kernel), sharp.min() if kernel.min() >= 0 else None, None), clean)


def shrunk(picture: Picture, factors: tuple[int, ...]) -> tuple[Picture, ndarray]:
    """A reduced picture, and its exact values as (channels, *space). A cell is missing if its block's first one is."""
    picture = subdivision.whole_blocks(picture, factors)
    values = picture.planes(picture.values()).astype(float)
    small = subdivision.thinned(picture, factors)
    reduced = Shrink(factors).forward(push_pull(values, np.isfinite(values)))
    return small, np.where(np.isfinite(small.planes(small.values())), reduced, np.nan)


def _compressed(planes: ndarray, quality: int, extremes: tuple[float, float]) -> ndarray:
    black, white = extremes
    if planes.ndim != 3 or len(planes) not in (1, 3) or not np.isfinite(planes).all():
        raise InputError("--jpeg needs a grey or RGB image that has no gaps")
    return black + (white - black) * sensor.jpeg((planes - black) / (white - black or 1), quality)


def _instrument(clean: ndarray, rng: np.random.Generator, how: Damage, extremes: tuple[float, float]) -> ndarray:
    """(channels, *space) with every kind of noise but white noise, photons and impulses."""
    if how.noise == "camera":
        return Camera.simulate(clean, rng, how.sigma, extremes, how.jpeg)
    if how.noise == "speckle":
        return Speckle.simulate(clean, rng, how.looks or 4, how.grain)
    kind = {"rician": Rician.simulate, "varying": Varying.simulate}.get(how.noise or "")
    return kind(clean, rng, how.sigma, how.grain) if kind else clean


def degrade(picture: Picture, output: Path, how: Damage) -> None:
    """Reduce, blur, add noise, compress, and then cut holes."""
    if picture.dtype.kind == "c":
        raise InputError("its values are complex, and only real ones can be degraded")
    picture = _as_mosaic(picture, how.bayer) if how.bayer else picture
    format = paths.output_format(output, how.format) or picture.format
    planes = picture.planes(picture.values())
    if how.shrink:
        picture, planes = shrunk(picture, factors_of(informed(Request(scale=how.shrink), picture), picture.space))
    unclipped = np.promote_types(picture.dtype, np.float32).name if format == "npy" else None
    target = Target.of(picture, format, how.dtype or unclipped)
    rng = np.random.default_rng(how.seed)
    extremes = _extremes(picture)
    sigma = how.sigma if how.noise in (None, "gaussian", "speckle") else 0
    if how.blur:
        planes = blur(planes, how.blur, picture.spacing, is_slicewise(Request(), picture))
    planes = _instrument(planes, rng, how, extremes)
    if how.stripes and planes.ndim < 3:
        raise InputError("--stripes needs an image")
    planes = stripes.simulate(planes, rng, how.stripes, how.sigma) if how.stripes else planes
    noises = (rng, sigma, how.poisson, how.salt_pepper, extremes)
    if how.grain:
        values = picture.unplanes(damage.add_noise(planes, *noises, how.grain))
    else:  # a seed's draws follow the file's own order of axes
        values = damage.add_noise(picture.unplanes(planes), *noises)
    if how.jpeg and how.noise != "camera":  # a camera compresses by itself
        values = picture.unplanes(_compressed(picture.planes(values), how.jpeg, extremes))
    if how.mask:
        hole = damage.holes(picture.space, rng, how.scratches, how.text, how.blocks, how.missing)
        picture.planes(values)[:, hole] = extremes[1]
        if how.wear:
            if len(picture.space) < 2:
                raise InputError("--wear needs an image")
            cover = wear.covers(picture.space[-2:], rng, dict.fromkeys(wear.MARKS, how.wear))
            values = picture.unplanes(wear.worn(picture.planes(values), cover, extremes))
            hole |= cover.max(axis=0) > wear.MIN_VISIBLE_COVER
        mask = Picture(hole * np.uint8(255), "npy")
        try:
            kind = Target.of(mask, paths.output_format(how.mask, None) or "png").format
        except InputError as error:
            raise InputError(f"--mask {how.mask}: {error}") from error
        io.write(how.mask, mask, kind)
    io.write(output, target.encode(picture, values), format, how.quality)
