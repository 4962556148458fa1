"""The contents of a file: the samples to restore, and what they mean.

A reader fills in a `Picture`, and a writer stores it. Nothing in between knows the format.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar

import numpy as np
from numpy import ndarray

from ..degradations.jpeg import Quantisation
from ..errors import InputError
from ..lazy import Box
from ..operators.colour import channels_back, channels_first
from ..tiling.fill_values import MIN_BYTES, FillValues
from ..tiling.tiles import whole
from . import units
from .geo.grids import Grid
from .mapped import Lazy

Kind = Literal["space", "time", "channel", "other", "index", "unknown"]
Colours = Literal["grey", "rgb", "cmyk", "bands", "codes", "mosaic"]


@dataclass(frozen=True)
class Axis:
    """An "other" axis is neither space nor time, and is never solved or written as depth.

    Its `name` says what varies along it, such as the wavelength or the echo, and `labels` may name each entry.
    Without a name it counts unrelated images. An "index" counts pages of which the file says nothing, and these
    are taken as depth. An "unknown" axis may yet be taken for the channels.
    """

    kind: Kind = "space"
    step: float | None = None
    unit: str | None = None
    name: str | None = None
    labels: tuple[str, ...] = ()

    def step_in(self, unit: str | None) -> float | None:
        """The step in another unit."""
        return self.step and self.step * units.ratio(self.unit, unit)


@dataclass(frozen=True)
class Coding:
    """How samples become values: `offset` + `scale` · sample, with one number for all channels or one for each.

    `top` is a largest sample that the file declares, and `bits` a depth below 8 that was stretched to 0..255.
    `premultiplied` samples have been multiplied by alpha.
    """

    scale: tuple[float, ...] = (1.0,)
    offset: tuple[float, ...] = (0.0,)
    unit: str | None = None
    top: int | None = None
    bits: int | None = None
    premultiplied: bool = False

    @property
    def scaled(self) -> bool:
        """Whether a scale or an offset applies."""
        return set(self.scale) != {1} or set(self.offset) != {0}


@dataclass(frozen=True, kw_only=True)
class Native:
    """What only a file's own format can write back. Each format adds its fields.

    `extras` name the things that other formats drop, and `dropped` those that every format does; see `inventory`.
    `binding` names one without which the values would be wrong.
    """

    extras: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()
    binding: str | None = None

    def subdivided(self, factors: tuple[int, ...]) -> "Native | None":
        """The same for a picture whose axes of space are so many times finer, or None if it cannot be made to fit.

        A format that records sizes or positions must override this.
        """
        return self


@dataclass(frozen=True)
class Gradients:
    """Each volume's diffusion weighting, as the text of FSL's `.bval` and `.bvec` files. Either may be empty."""

    bval: str
    bvec: str


Own = TypeVar("Own", bound=Native)


@dataclass(frozen=True)
class Picture:
    """`data` holds the samples as displayed, without alpha. It may stay on disk, and is then read on slicing.

    `colours` is None where the file does not say what its channels are. Class "codes" have a `palette`, with a
    row of RGB or RGBA for each. `alpha` and `valid` have the shape of space, and `keyed` says that transparency is
    stored as one colour. `place` is on a map, and `pose` takes voxels (i, j, k, 1) to a scanner's right, front and top,
    in the unit of the last axis of space. `unread` names the side files that no output gets.
    `fills` are the values that mark gaps although the file does not declare them; see `with_fills`.
    `quantisation` is how a JPEG's samples were compressed.
    """

    data: Any
    format: str
    axes: tuple[Axis, ...] = ()
    coding: Coding = Coding()
    colours: Colours | None = None
    palette: ndarray | None = None
    alpha: Any = None
    keyed: bool = False
    nodata: float | None = None
    fills: FillValues | None = None
    valid: Any = None
    place: Grid | None = None
    pose: ndarray | None = None
    icc: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    iptc: bytes | None = None
    dpi: tuple[float, float] | None = None
    channel_names: tuple[str, ...] = ()
    gradients: Gradients | None = None
    quantisation: Quantisation | None = None
    unread: tuple[str, ...] = ()
    native: Native = Native()

    def __post_init__(self) -> None:
        if not self.axes:
            object.__setattr__(self, "axes", (Axis(),) * len(self.data.shape))

    def own(self, kind: type[Own]) -> Own | None:
        """`native`, if it is of that format."""
        return self.native if isinstance(self.native, kind) else None

    # Axes

    @property
    def channel_axis(self) -> int | None:
        return next((k for k, axis in enumerate(self.axes) if axis.kind == "channel"), None)

    @property
    def guessed(self) -> bool:
        """Whether the file leaves open which axis holds channels."""
        return self.channel_axis is None and len(self.axes) > 2 and any(a.kind == "unknown" for a in self.axes)

    @property
    def other_axes(self) -> tuple[Axis, ...]:
        """The axes that are neither space nor time, nor the channels."""
        return tuple(axis for axis in self.axes if axis.kind == "other")

    @property
    def channels(self) -> int:
        """How many channels there are, alpha apart."""
        return 1 if self.channel_axis is None else self.data.shape[self.channel_axis]

    @property
    def space(self) -> tuple[int, ...]:
        """The shape without the channel axis."""
        return tuple(n for n, axis in zip(self.data.shape, self.axes) if axis.kind != "channel")

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """A cell's sides in the last axis's unit, if all are known. An axis that is no length gets the shortest."""
        axes = [axis for axis in self.axes if axis.kind != "channel"]
        sides = [axis.step_in(axes[-1].unit) or 0.0 for axis in axes if axis.kind == "space"]
        if not sides or not all(sides):
            return None
        return tuple((axis.kind == "space" and axis.step_in(axes[-1].unit)) or min(sides) for axis in axes)

    def with_channel_axis(self, axis: int | None) -> "Picture":
        """The picture, with its channels on the axis that the user named or that was guessed."""
        ndim = len(self.axes)
        if axis is not None and not (ndim > 1 and -ndim <= axis < ndim):
            raise InputError(f"--channel-axis {axis} does not fit data of shape {self.data.shape}")
        axes = [Axis() if one.kind in ("channel", "unknown") else one for one in self.axes]
        if axis is not None:
            axes[axis] = Axis("channel")
        moved = replace(self, axes=tuple(axes))
        if moved.channel_axis == self.channel_axis:
            return moved
        if self.alpha is not None or self.valid is not None or len({*zip(self.coding.scale, self.coding.offset)}) > 1:
            raise InputError("its transparency, mask or scales fix its channels; leave out --channel-axis")
        return replace(moved, colours=None, channel_names=(), quantisation=None)

    def planes(self, array: ndarray | None = None) -> ndarray:
        """The data, or an array of its shape, as (channels, *space)."""
        return channels_first(self.data if array is None else array, self.channel_axis)

    def unplanes(self, planes: ndarray) -> ndarray:
        """The inverse of `planes`."""
        return channels_back(planes, self.channel_axis)

    def interleaved(self) -> ndarray:
        """(*space, channels), with alpha last, as simple formats store it."""
        planes = self.planes() if self.alpha is None else np.concatenate([self.planes(), self.alpha[None]])
        return np.ascontiguousarray(np.moveaxis(planes, 0, -1))

    # Values

    @property
    def dtype(self) -> np.dtype:
        """The type of the values: that of the samples, unless they are scaled."""
        return np.promote_types(self.data.dtype, np.float32) if self.coding.scaled else self.data.dtype

    @property
    def white(self) -> float:
        """The largest sample of an integer type, or 1."""
        return self.coding.top or (np.iinfo(self.data.dtype).max if self.data.dtype.kind in "iu" else 1)

    @property
    def may_have_gaps(self) -> bool:
        """Whether something besides NaN can mark a cell as missing."""
        return any(mark is not None for mark in (self.nodata, self.fills, self.alpha, self.valid))

    def per_channel(self, numbers: tuple[float, ...]) -> ndarray:
        """One number, or one for each channel, shaped to broadcast over the data."""
        return np.reshape(numbers, [-1 if k == (self.channel_axis or 0) else 1 for k in range(len(self.axes))])

    def coverage(self) -> ndarray:
        """Alpha from 0 to 1, shaped to broadcast over the data. Where it is 0 this gives 1, so that it can divide."""
        share = np.where(self.alpha > 0, self.alpha / np.float32(self.white), np.float32(1))
        return self.unplanes(share[None])

    def at_nodata(self) -> ndarray:
        """Where the data holds the nodata value."""
        return holds(self.data, self.nodata)

    def with_fills(self) -> "Picture":
        """The picture, with its undeclared fill values as gaps. Every cell is read."""
        if self.fills or self.dtype.itemsize < MIN_BYTES:
            return self
        return replace(self, fills=FillValues.of(Planes(self)))

    def at_fills(self) -> ndarray:
        """Where the data holds one of its `fills`."""
        return self.fills.found_in(self.decoded()) if self.fills else np.zeros(self.data.shape, bool)

    def missing(self, hidden: bool = True) -> ndarray | None:
        """Where the data is nodata, a fill, masked, not finite or, with `hidden`, transparent. None if nowhere."""
        if not self.may_have_gaps and self.data.dtype.kind not in "fc":
            return None
        gaps = self.at_nodata() | ~np.isfinite(self.data)
        if self.fills:
            gaps |= self.at_fills()
        if self.valid is not None:
            self.planes(gaps)[:, ~self.valid] = True
        if hidden and self.alpha is not None:
            self.planes(gaps)[:, self.alpha == 0] = True
        return gaps if gaps.any() else None

    def decoded(self) -> ndarray:
        """What every sample stands for, missing or not."""
        values = self.data
        coding = self.coding
        if coding.premultiplied:
            values = values / self.coverage()
        if coding.scaled:
            scale, offset = (self.per_channel(part).astype(self.dtype) for part in (coding.scale, coding.offset))
            values = values * scale + offset
        return values

    def values(self) -> ndarray:
        """What the samples stand for, with NaN where they are missing."""
        values = self.decoded()
        gaps = self.missing()
        if gaps is None:
            return values
        return np.where(gaps, np.promote_types(values.dtype, np.float32).type(np.nan), values)

    # Pieces

    @property
    def in_memory(self) -> bool:
        return isinstance(self.data, ndarray)

    def data_box(self, box: Box) -> Box:
        """A box of space, as an index into the data."""
        axis = self.channel_axis
        return box if axis is None else (*box[:axis], slice(None), *box[axis:])

    def piece(self, box: Box = ()) -> "Picture":
        """A box of space, or all of it, as a picture in memory."""
        box = whole(self.space, box)
        alpha, valid = (None if part is None else part[box] for part in (self.alpha, self.valid))
        return replace(self, data=np.asarray(self.data[self.data_box(box)]), alpha=alpha, valid=valid)

    def as_plane(self) -> "Picture":
        """Without the axes of one entry that stand before its rows and columns, if it has no others."""
        if len(self.space) <= 2 or max(self.space[:-2]) > 1:
            return self
        whole = self.piece()
        idle = [k for k, axis in enumerate(self.axes) if axis.kind != "channel"][:-2]
        axes = tuple(axis for k, axis in enumerate(self.axes) if k not in idle)
        alpha, valid = (None if part is None else part.reshape(self.space[-2:]) for part in (whole.alpha, whole.valid))
        return replace(whole, data=whole.data.squeeze(tuple(idle)), axes=axes, alpha=alpha, valid=valid)

    def blank(self) -> "Picture":
        """One valid cell of the same kind of picture. Nothing is read."""
        one = (1,) * len(self.space)
        data = np.ones([self.channels if axis.kind == "channel" else 1 for axis in self.axes], self.data.dtype)
        alpha, valid = (None if part is None else np.ones(one, part.dtype) for part in (self.alpha, self.valid))
        return replace(self, data=data, alpha=alpha, valid=valid)

    def shape_in(self, space: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of this picture's data, were it to cover another space."""
        axis = self.channel_axis
        return space if axis is None else (*space[:axis], self.channels, *space[axis:])

    def cellwise(self, change: Callable[["Picture"], "Picture"]) -> "Picture":
        """Apply a change that treats each cell by itself: now, or for data on disk as it is read."""
        if self.in_memory:
            return change(self)
        like = change(self.blank())
        axis = None

        def data(box: Box) -> ndarray:
            part = change(self.piece(tuple(one for k, one in enumerate(box) if k != axis)))
            return part.data[tuple(one if k == axis else slice(None) for k, one in enumerate(box))]

        def layer(name: str) -> Lazy | None:
            sample = getattr(like, name)
            if sample is None:
                return None
            return Lazy(self.space, sample.dtype, lambda box: getattr(change(self.piece(box)), name))

        axis = like.channel_axis
        lazy = Lazy(like.shape_in(self.space), like.data.dtype, data)
        return replace(like, data=lazy, alpha=layer("alpha"), valid=layer("valid"))


@dataclass(frozen=True)
class Planes:
    """A picture's values as (channels, *space), read on slicing, with NaN where they are missing."""

    picture: Picture

    def __getitem__(self, box: Box) -> ndarray:
        part = self.picture.piece(box[1:])
        return part.planes(part.values())[box[0]].astype(self.dtype, copy=False)

    def __array__(self, dtype: object = None, copy: object = None) -> ndarray:
        """All of it. Unlike a piece, it knows whether there are gaps, and keeps its integers if there are none."""
        picture = self.picture.piece()
        return picture.planes(picture.values())

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.picture.channels, *self.picture.space)

    @property
    def dtype(self) -> np.dtype:
        own = self.picture.dtype
        return np.promote_types(own, np.float32) if self.picture.may_have_gaps else own


def finer_pose(pose: ndarray, factors: tuple[float, ...]) -> ndarray:
    """The pose of voxels that are so many times smaller along the last axes of space, within the same outer faces."""
    sides = 1 / np.array([*factors[::-1], 1][:3], float)
    change = np.diag([*sides, 1.0])
    change[:3, 3] = (sides - 1) / 2
    return pose @ change


def holds(array: ndarray, marker: float | None) -> ndarray:
    """Where an array holds a marker, as its own type would store it."""
    if marker is None:
        return np.zeros(array.shape, bool)
    with np.errstate(over="ignore"):
        return array == (array.dtype.type(marker) if array.dtype.kind == "f" else marker)


def describe(shape: tuple[int, ...]) -> str:
    """A shape as people write it."""
    return "×".join(map(str, shape))
