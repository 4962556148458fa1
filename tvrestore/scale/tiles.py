"""Cut space into overlapping tiles that fit a memory budget."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .. import noise, registry
from ..api.denoiser import Denoiser
from ..io import streams
from ..io.mapped import Box, whole
from ..io.picture import Picture
from ..operators.sampling import crops
from ..quality.cues import Cues
from ..solvers.run import Run

LARGEST = {1: 1 << 22, 2: 1 << 22, 3: 1 << 25}  # larger tiles save little overlap, and leave the cache
GRID = 16


class Tile(NamedTuple):
    """`own` is the part that a tile writes, `wide` what it reads, and `inner` finds `own` within `wide`."""

    own: Box
    wide: Box
    inner: Box


def widened(own: Box, space: Sequence[int], margin: Sequence[int]) -> Tile:
    """A box with its margins, stretched a little further to sides that the DCT is quick on.

    Under wide margins it starts on the whole image's grid of patches, so that both group the same ones.
    """
    from scipy.fft import next_fast_len

    wide = []
    for part, size, extra in zip(own, space, margin):
        grid = GRID if extra >= 2 * GRID else 1
        start = max(part.start - extra, 0) // grid * grid
        stop = min(part.stop + extra, size)
        length = min(next_fast_len(stop - start, real=True), size) if extra else stop - start
        first = min(start, size - length) // grid * grid
        wide.append(slice(first, min(start + length, size)))
    return Tile(own, tuple(wide), tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(own, wide)))


def cover(space: Sequence[int], shape: Sequence[int], margin: Sequence[int]) -> list[Tile]:
    """Tiles of the given shape, in reading order."""
    runs = (
        [slice(start, min(start + side, size)) for start in range(0, size, side)] for size, side in zip(space, shape)
    )
    return [widened(own, space, margin) for own in itertools.product(*runs)]


def shape_for(space: Sequence[int], margin: Sequence[int], cells: int) -> list[int]:
    """The tile shape that covers space evenly, in at most `cells` cells with its margins where that is possible."""
    counts = [1] * len(space)

    def side(axis: int) -> int:
        return math.ceil(space[axis] / counts[axis])

    while math.prod(min(side(a) + 2 * margin[a], space[a]) for a in range(len(space))) > cells:
        axis = max(range(len(space)), key=lambda a: (side(a) - 1) / (margin[a] + 1e-9))
        if side(axis) <= max(margin[axis], 1):  # smaller tiles would be nearly all margin
            break
        counts[axis] = max(counts[axis] + 1, int(1.02 * counts[axis]))
    return [side(axis) for axis in range(len(space))]


def footprint(call: Mapping[str, Any], dims: int, channels: int, itemsize: int) -> int:
    """The bytes that a cell of space takes while it is denoised with these arguments."""
    method = registry.get("denoise", call.get("method", None if dims == 2 else registry.LOCAL_DENOISER))
    solving = method.footprint * (1.7 if dims == 3 else 1)
    preparing = noise.KINDS.get(call.get("noise", "auto"), noise.Gaussian).footprint
    return channels * int(solving + preparing + 3 * itemsize)


def denoiser_for(image: Any, model: Mapping[str, Any]) -> Denoiser:
    """A denoiser with nothing left for a tile to find by itself."""
    denoiser = Denoiser.chosen(image, **model)
    if None in denoiser.plan.params.values():
        denoiser.apply(crops(image, 1 << 18), run := Run())
        denoiser = replace(denoiser, plan=denoiser.plan.with_found(run))
    return denoiser


def overlap(denoiser: Denoiser, image: Any) -> list[int]:
    """How far a cut is felt along each axis: the further, the more the weights exceed the noise."""
    plan, dims = denoiser.plan, len(denoiser.plan.steps)
    sigma = plan.sigma or Cues(image, dims, None, {"coupling": "channel"}).sigma
    fields = registry.get("denoise", plan.method).fields
    ratios = [
        plan.params[name] ** (1 / field.unit) / (sigma or 1e-300) if field.unit else plan.params[name] ** 0.5
        for name, field in fields.items()
        if (field.tuned and name != "level") or name == "delta"
    ]
    scale = max(ratios) * plan.params["chroma"]
    reach = min(8 + 4 * scale, 48) if dims == 3 else min(24 + 16 * scale, 256)
    reach += plan.params.get("search", 0)
    return [0] * (len(image.shape) - 1 - dims) + [max(math.ceil(reach / step), 4) for step in plan.steps]


@dataclass(frozen=True)
class Planes:
    """A picture's values as (channels, *space), read on slicing, with NaN where they are missing."""

    picture: Picture

    def __getitem__(self, box: Box) -> ndarray:
        part = streams.piece(self.picture, whole(self.picture.space, box[1:]))
        return part.planes(part.values()).astype(self.dtype, copy=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.picture.channels - (streams.alpha_band(self.picture) is not None), *self.picture.space)

    @property
    def dtype(self) -> np.dtype:
        own = self.picture.data.dtype
        return np.promote_types(own, np.float32) if self.picture.nodata is not None or self.picture.keyed else own
