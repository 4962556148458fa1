"""The b-values and gradient directions of a DICOM series, in FSL's convention."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..picture import Gradients
from .dicom_frame import Frame, Private

SIEMENS_B = Private("SIEMENS", 0x0019100C)
SIEMENS_DIRECTION = Private("SIEMENS", 0x0019100E, "<f8")
PHILIPS_B = Private("PHILIPS", 0x20011003, "<f4")
PHILIPS_DIRECTION = [Private("PHILIPS", tag, "<f4") for tag in (0x200510B0, 0x200510B1, 0x200510B2)]
GE_B = Private("GE", 0x00431039)
GE_DIRECTION = [Private("GE", tag) for tag in (0x001910BB, 0x001910BC, 0x001910BD)]
GE_B_OFFSET = 1_000_000_000  # some versions add it to the b-value
# These makers give directions along the sequence's own gradient axes, whose signs the header does not settle.
OWN_AXES = ("GE", "UIH")
LOST_DIRECTIONS = "directions of diffusion"


class Weighting(NamedTuple):
    """A b-value in s/mm², and a direction towards the patient's left, back and head if that is known."""

    b: float
    direction: tuple[float, ...] | None


def _b_value(frame: Frame) -> float:
    if (stated := frame.private(GE_B)).size:
        # It is the largest of the series. A shorter gradient vector makes a lower shell.
        squared_length = np.square(np.concatenate([frame.private(one) for one in GE_DIRECTION])).sum()
        return float(round(stated[0] % GE_B_OFFSET * (squared_length or 1)))
    standard = frame.get("DiffusionBValue", "MRDiffusionSequence")
    found = [standard] if standard is not None else [*frame.private(SIEMENS_B), *frame.private(PHILIPS_B), 0]
    return float(found[0])


def _direction(frame: Frame) -> tuple[float, ...] | None:
    if any(map(frame.is_made_by, OWN_AXES)):
        return None
    items = frame.get("DiffusionGradientDirectionSequence", "MRDiffusionSequence") or [frame.dataset]
    candidates = (
        items[0].get("DiffusionGradientOrientation") or (),
        frame.private(SIEMENS_DIRECTION),
        np.concatenate([frame.private(one) for one in PHILIPS_DIRECTION]),
    )
    if frame.get("DiffusionDirectionality", "MRDiffusionSequence") == "ISOTROPIC":
        return (0.0, 0.0, 0.0)
    return next((tuple(map(float, one)) for one in candidates if len(one) == 3), None)


def weighting(frame: Frame) -> Weighting:
    """A frame that says nothing has a b-value of 0."""
    b = _b_value(frame)
    return Weighting(b, _direction(frame) if b > 0 else None)


def _text(rows: ndarray) -> str:
    return "".join(" ".join(f"{number:.6g}" for number in row) + "\n" for row in np.round(rows, 6) + 0.0)


def gradients(volumes: Sequence[Weighting], pose: ndarray | None) -> tuple[Gradients | None, tuple[str, ...]]:
    """The table for some volumes, and what it lacks.

    FSL takes directions along the voxel axes, with the first reversed if the affine's determinant is positive.
    A volume without a direction is one of b = 0, or a mean over all directions.
    """
    if not any(volume.b > 0 for volume in volumes):
        return None, ()
    bval = _text(np.array([[volume.b for volume in volumes]]))
    if pose is None or all(volume.direction is None for volume in volumes):
        return Gradients(bval, ""), (LOST_DIRECTIONS,)
    # DICOM's axes point left and back, and a pose's right and forward.
    directions = np.array([volume.direction or (0, 0, 0) for volume in volumes]) * [-1, -1, 1]
    voxel_axes = pose[:3, :3] / np.linalg.norm(pose[:3, :3], axis=0)
    along_voxels = np.linalg.solve(voxel_axes, directions.T)
    if np.linalg.det(voxel_axes) > 0:
        along_voxels[0] *= -1
    lengths = np.linalg.norm(along_voxels, axis=0)
    return Gradients(bval, _text(along_voxels / np.where(lengths > 0, lengths, 1))), ()
