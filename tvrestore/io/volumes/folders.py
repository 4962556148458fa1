"""Tell the folders that are one image, a Zarr store or a DICOM series, from folders of images."""

import json
import os
from contextlib import suppress
from pathlib import Path

from ...errors import ParameterError
from ..formats import named

ZARR_FILES = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")


def is_store(path: Path) -> bool:
    """Whether a path is a Zarr array or group."""
    return os.path.isdir(path) and any(os.path.isfile(path / name) for name in ZARR_FILES[:3])


def is_array(path: Path) -> bool:
    """Whether a path is plainly one Zarr array. A group is not, and neither is a store that cannot be read."""
    if not is_store(path) or (path / ".zgroup").exists():
        return False
    try:
        return json.loads((path / "zarr.json").read_bytes())["node_type"] == "array"
    except FileNotFoundError:
        return True  # Zarr 2
    except (OSError, ValueError, KeyError, TypeError):
        return False


def check_replaceable(path: Path) -> None:
    """Refuse to replace a store that may hold other arrays."""
    if is_store(path) and not is_array(path):
        raise ParameterError(f"{path} is a Zarr group, and only an array may be replaced; choose another name")


def slices_in(folder: Path) -> list[Path]:
    """The DICOM files in a folder."""

    def marked(path: Path) -> bool:
        with suppress(OSError), path.open("rb") as file:
            return file.read(132)[128:] == b"DICM"
        return False

    files = (path for path in sorted(folder.iterdir()) if path.is_file() and path.name.upper() != "DICOMDIR")
    return list(filter(marked, files))


def is_series(path: Path) -> bool:
    """Whether a folder is one DICOM series: it has DICOM files, and no other images."""
    with suppress(OSError):
        alone = path.is_dir() and all(named(one) in (None, "dicom") for one in path.iterdir())
        return alone and bool(slices_in(path))
    return False


def format_of(path: Path) -> str | None:
    """The format of a folder that is one image."""
    return "zarr" if is_store(path) else "dicom" if is_series(path) else None
