"""The `.bval` and `.bvec` files that FSL and BIDS keep beside a diffusion-weighted NIfTI."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...errors import InputError, brief
from .. import formats
from ..limits import check_count
from ..picture import Gradients, Picture

SUFFIXES = (".bval", ".bvec")
MAX_BYTES = 10_000_000  # NIfTI's 32,767 volumes take a quarter of that


def names(path: Path) -> list[Path]:
    """The two names that go with a NIfTI's."""
    is_nifti = formats.named(path) in ("nifti", "nifti-gz")
    return [path.with_name(formats.split_name(path)[0] + suffix) for suffix in SUFFIXES] if is_nifti else []


def _text(path: Path | None) -> str:
    if path is None:
        return ""
    try:
        check_count(path.stat().st_size, f"bytes in {path.name}", limit=MAX_BYTES)
        return path.read_bytes().decode()
    except (OSError, ValueError) as error:
        raise InputError(f"its side file {path.name} cannot be read ({brief(error)})") from error


def applied(picture: Picture, found: Sequence[Path | None]) -> Picture:
    """A NIfTI's picture, with those of the two files that exist. Its fourth dimension is then not time."""
    if not any(found):
        return picture
    gradients = Gradients(*map(_text, found))
    b_values = gradients.bval.split()
    axes = list(picture.axes)
    for k, (axis, size) in enumerate(zip(picture.axes, picture.data.shape)):
        if axis.kind == "time":
            labels = tuple(f"b={value}" for value in b_values) if len(b_values) == size else ()
            axes[k] = replace(axis, kind="other", name="diffusion", labels=labels)
    unread = tuple(name for name in picture.unread if name not in {one.name for one in found if one})
    return replace(picture, axes=tuple(axes), gradients=gradients, unread=unread)


def texts(path: Path, picture: Picture) -> dict[Path, str]:
    """The files that a NIfTI output needs, with their content."""
    gradients = picture.gradients or Gradients("", "")
    return {name: text for name, text in zip(names(path), (gradients.bval, gradients.bvec)) if text}
