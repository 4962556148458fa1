"""A command's options, as the jobs take them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from ..io import units
from ..io.picture import Axis, Picture
from ..tasks.arrays import ChannelAxis
from ..tasks.request import Request
from ..tiling import memory

Own = TypeVar("Own")


@dataclass(frozen=True)
class Settings(Generic[Own]):
    """`own` is the dataclass of the options that only this command has."""

    request: Request
    own: Own
    channel_axis: ChannelAxis = "auto"
    variable: str | None = None
    dtype: str | None = None
    quality: int | None = None
    peak: float | None = None
    strict: bool = False
    skip_existing: bool = False
    memory: int | None = None
    sharers: int = 1

    def budget(self) -> int:
        """The bytes that one job may work in: its share of `memory`, or of 60% of what is free."""
        return memory.budget(self.memory) // self.sharers


def is_slicewise(request: Request, picture: Picture) -> bool:
    """Whether each plane is solved by itself: on request, or because the axis before the rows is not depth or time.

    Many tomograms are marked as stacks of unrelated images, so there a spacing for three axes overrules the file.
    """
    axes = [axis for axis in picture.axes if axis.kind != "channel"]
    others = [axis for axis in axes[-3:] if axis.kind == "other"]
    is_overruled = len(request.spacing or ()) > 2 and not any(axis.name for axis in others)
    return request.slicewise or (bool(others) and not is_overruled)


def _has_bands(axes: Sequence[Axis]) -> bool | None:
    """Whether the first axis counts bands, echoes or directions. None leaves that to the evidence."""
    if axes[0].kind == "other":
        return bool(axes[0].name) or None
    is_depth_or_film = len(axes) == 3 and (axes[0].kind == "time" or bool(axes[0].step and axes[0].unit))
    return False if is_depth_or_film else None


def informed(request: Request, picture: Picture) -> Request:
    """The request, with what a file knows and the user did not say."""
    colour = None if picture.colours is None else picture.colours == "rgb"
    axes = [axis for axis in picture.axes if axis.kind != "channel"]
    return replace(
        request,
        spacing=request.spacing or picture.spacing,
        colour=colour,
        quantisation=picture.quantisation,
        slicewise=is_slicewise(request, picture),
        is_series=len(axes) > 2 and axes[-3].kind == "time",
        has_bands=_has_bands(axes),
        may_be_mri=picture.format.startswith(("nifti", "dicom")),
        micrometres=request.spacing or micrometres(picture),
    )


def micrometres(picture: Picture) -> list[float] | None:
    """The sides of a voxel along the last axes for which the file gives them. A printer's resolution is none."""
    sides: list[float] = []
    for axis in reversed([axis for axis in picture.axes if axis.kind != "channel"]):
        if axis.unit not in units.METRES or axis.unit == "in" or not (side := axis.step_in("µm")):
            break
        sides.insert(0, side)
    return sides or None
