"""The files beside a raster that GDAL reads with it: a world file, `.aux.xml` and `.msk`; and a NIfTI's gradients."""

import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError, brief
from .. import formats, inventory
from ..picture import Picture
from ..source import Source
from ..volumes import gradients
from .band_facts import with_band_facts
from .grids import Grid, System

# Side files of other programs: photographers' edits, tables of classes, a satellite's geometry, diffusion gradients.
UNREAD = (".xmp", ".clr", ".vat.dbf", ".rpb", ".imd", ".json", ".bval", ".bvec", ".mdoc", ".tab", ".prj")
# In `.aux.xml`: what is read, and what describes only the old values or how they were stored.
HANDLED = {"SRS", "GeoTransform", "PAMRasterBand", "NoDataValue", "Offset", "Scale", "UnitType", "Histograms"}
IDLE_ITEMS = ("STATISTICS_", "AREA_OR_POINT", "INTERLEAVE", "COMPRESSION", "PyramidResamplingType", "DataType")
BY_STEM = {".shp": (".dbf", ".shx", ".prj", ".cpg"), ".asc": (".prj",)}  # the other parts of these formats
BY_STEM |= dict.fromkeys((".bil", ".bip", ".bsq", ".flt", ".sdat"), (".prj",))  # grids that only others read


def _world_names(path: Path) -> list[Path]:
    end = path.suffix
    return [path.with_suffix(one) for one in (f".{end[1]}{end[-1]}w", f"{end}w", ".wld")] if len(end) > 2 else []


def _found(names: list[Path]) -> Path | None:
    """The first that exists, with its extension in either case."""
    spelled = (name.with_suffix(case(name.suffix)) for name in names for case in (str, str.lower, str.upper))
    return next((name for name in spelled if os.path.isfile(name)), None)


def _sought(path: Path) -> list[list[Path]]:
    """The names under which each of a file's side files is looked for."""
    choices = [_world_names(path), *([Path(f"{path}{end}")] for end in (".aux.xml", ".msk", ".ovr"))]
    choices += [[path.with_suffix(end)] for end in BY_STEM.get(path.suffix.lower(), ())]
    choices += [[name] for name in gradients.names(path)]
    return choices


def beside(path: Path) -> list[Path]:
    """The side files that a file has."""
    return [name for name in map(_found, _sought(path)) if name] if os.path.isfile(path) else []


def _world(text: str) -> ndarray:
    width, skew, shear, height, x, y = map(float, text.replace(",", ".").split()[:6])
    # It names the centre of the first cell.
    return np.array([[width, shear, x - (width + shear) / 2], [skew, height, y - (skew + height) / 2]])


def _with_auxiliary(picture: Picture, path: Path, shape: Any) -> Picture:
    from xml.etree import ElementTree

    root = ElementTree.parse(path).getroot()
    place = picture.place
    if root.find("GCPList") is not None:
        raise InputError(f"{path.name} places it by ground control points, which would be lost; warp it first")
    bands = {int(band.get("band", 0)): band for band in root.iter("PAMRasterBand")}
    facts = [{one.tag.lower(): one.text or "" for one in bands.get(k + 1, ())} for k in range(picture.channels)]
    system = place.system if place else None
    if text := root.findtext("SRS", "").strip():
        system = System.declared(text)
    if text := root.findtext("GeoTransform", ""):
        place = Grid(shape, np.array(text.split(","), float).reshape(2, 3)[:, [1, 2, 0]])
    names = [one.tag for parent in (root, *bands.values()) for one in parent if one.tag != "Metadata"]
    names += [key for one in root.iter("MDI") if not (key := one.get("key", "")).startswith(IDLE_ITEMS)]
    dropped = (*picture.native.dropped, *inventory.others(".aux.xml item", names, HANDLED))
    picture = replace(picture, native=replace(picture.native, dropped=dropped))
    return replace(with_band_facts(picture, facts), place=place and replace(place, system=system))


def _unread(path: Path, format: str) -> tuple[str, ...]:
    """The side files that say more about a file. A photograph's JSON is more likely a record of some run."""
    stem = path.with_name(formats.split_name(path)[0] or path.name)
    idle = {".prj"} if format == "asc" else set() if "nifti" in format else {".json"}
    found = (_found([Path(f"{stem}{end}"), Path(f"{path}{end}")]) for end in UNREAD if end not in idle)
    return tuple(one.name for one in found if one and one != path)


def applied(picture: Picture, source: Source) -> Picture:
    """The picture with what its side files say. As in GDAL, `.aux.xml` overrides the file, which overrides the rest."""
    keeps = formats.FORMATS[picture.format].keeps
    picture = replace(picture, unread=_unread(source.path, picture.format)) if source.path else picture
    if source.path and "gradients" in keeps:
        return gradients.applied(picture, [_found([name]) for name in gradients.names(source.path)])
    if not source.path or len(picture.space) != 2 or not ("world" in keeps or picture.format == "tiff"):
        return picture
    shape: Any = picture.space
    for path in beside(source.path):
        try:
            if path.name.lower().endswith(".aux.xml"):
                picture = _with_auxiliary(picture, path, shape)
            elif path.suffix.lower() == ".msk" and picture.valid is None:
                from ..images.tiff.reader import read_mask

                picture = replace(picture, valid=read_mask(path, shape, source.scratch))
            elif path.suffix.lower() not in (".msk", ".ovr") and not picture.place:
                picture = replace(picture, place=Grid(shape, _world(path.read_text("latin-1"))))
        except InputError:
            raise
        except (ValueError, SyntaxError, OSError) as error:
            raise InputError(f"its side file {path.name} cannot be read ({brief(error)})") from error
    return picture


def _auxiliary_text(picture: Picture) -> str:
    from xml.sax.saxutils import escape

    system = picture.place.system if picture.place else None
    coding = picture.coding
    lines = [f"<SRS>{escape(system.crs.to_wkt())}</SRS>"] if system and system.crs else []
    for k in range(picture.channels):
        facts: dict[str, Any] = {"NoDataValue": picture.nodata, "UnitType": coding.unit}
        if coding.scaled:
            facts |= {"Offset": coding.offset[k % len(coding.offset)], "Scale": coding.scale[k % len(coding.scale)]}
        if items := "".join(f"<{tag}>{escape(str(v))}</{tag}>" for tag, v in facts.items() if v is not None):
            lines.append(f'<PAMRasterBand band="{k + 1}">{items}</PAMRasterBand>')
    return "\n".join(["<PAMDataset>", *lines, "</PAMDataset>\n"]) if lines else ""


def possible(path: Path) -> list[Path]:
    """The side files that an output of this name may be given."""
    if not path.name:
        return []
    return [Path(f"{path}.aux.xml"), *_world_names(path)[:1], path.with_suffix(".prj"), *gradients.names(path)]


def _texts(path: Path, picture: Picture, format: str) -> dict[Path, str]:
    """The side files that an output needs, with their content."""
    if "gradients" in formats.FORMATS[format].keeps:
        return gradients.texts(path, picture)
    system = picture.place and picture.place.system
    if format == "asc" and system and system.crs:
        return {path.with_suffix(".prj"): system.crs.to_wkt(version="WKT1_ESRI")}
    if "world" not in formats.FORMATS[format].keeps or not formats.keeps_place(picture, format):
        return {}
    marked = picture.place or picture.nodata is not None or (picture.coding.scaled and picture.format != "png")
    texts = {Path(f"{path}.aux.xml"): text} if marked and (text := _auxiliary_text(picture)) else {}
    if picture.place and (names := _world_names(path)):
        centre = picture.place.to_map(np.zeros((1, 2)))[0]
        numbers = [*picture.place.affine[:, :2].T.ravel().tolist(), *centre.tolist()]
        texts[names[0]] = "".join(f"{number!r}\n" for number in numbers)
    return texts


def _says(side: Path, text: str) -> bool:
    """Whether a side file already means what a text does. Programs spell one place in many ways."""
    old = side.read_text("latin-1")
    if side.suffix.lower() == ".prj":
        systems = System.from_prj(old), System.from_prj(text)
        return bool(systems[0] and systems[1] and not systems[0].differs(systems[1]))
    if side.suffix.lower() in gradients.SUFFIXES:
        return old.split() == text.split()
    try:
        return old.split() == text.split() or np.allclose(_world(old), _world(text), rtol=1e-12, atol=0)
    except ValueError:
        return False


def _is_among(path: Path, others: Sequence[Path]) -> bool:
    return any(os.path.exists(other) and path.samefile(other) for other in others)


def _other_readers(side: Path, output: Path) -> Iterator[Path]:
    """The other files that are read with a side file, old or new, as `site.shp` is with the `.prj` of `site.asc`."""
    stem = side.name.partition(".")[0]
    for name in sorted(os.listdir(side.parent)) if side.parent.is_dir() else ():
        if not name.casefold().startswith(f"{stem.casefold()}."):
            continue
        other = side.with_name(f"{stem}.{name.partition('.')[2]}")  # the disk decides whether letter case counts
        if not os.path.isfile(other) or _is_among(other, [output]):
            continue
        if any(one.name.casefold() == side.name.casefold() for names in _sought(other) for one in names):
            yield other


def _to_write(path: Path, wanted: dict[Path, bytes], sources: Sequence[Path]) -> dict[Path, bytes]:
    """A side file that says the same already stays as it is, and one that would change another file is refused.

    A new one may be read with the `sources` too, since it says what the run took them to mean.
    """
    needed = {}
    for name, content in wanted.items():
        if old := _found([name]):
            if _says(old, content.decode("latin-1")):
                continue
            if owner := next(_other_readers(old, path), None):
                raise InputError(f"{path} needs another {old.name} than {owner.name} has; choose another name")
        elif others := [other for other in _other_readers(name, path) if not _is_among(other, sources)]:
            raise InputError(
                f"{path} needs {name.name}, which would apply to {others[0].name} too; choose another name"
            )
        needed[old or name] = content
    return needed


def contents(path: Path, picture: Picture, format: str, sources: Sequence[Path] = ()) -> dict[Path, bytes]:
    """The side files to write with a picture that was made from some `sources`."""
    return _to_write(path, {name: text.encode() for name, text in _texts(path, picture, format).items()}, sources)


def copies(path: Path, source: Path) -> dict[Path, bytes]:
    """The side files to write with a copy of a file."""
    old, new = (formats.split_name(one)[0] for one in (source, path))
    wanted = {path.with_name(new + one.name[len(old) :]): one.read_bytes() for one in beside(source)}
    return _to_write(path, wanted, [source])


def warn_of_older(path: Path, picture: Picture, format: str) -> None:
    """Warn of side files that an output does not need, and that would change its meaning."""
    needed = {name.name.lower() for name in _texts(path, picture, format)}
    older = sorted(one.name for one in beside(path) if one.name.lower() not in needed)
    readers = "GIS programs"
    if "gradients" in formats.FORMATS[format].keeps:
        readers = "Diffusion programs"
        older = [name for name in older if name.lower().endswith(gradients.SUFFIXES)]
    elif "world" not in formats.FORMATS[format].keeps and format not in ("tiff", "asc"):
        return
    if older:
        logging.getLogger("tvrestore").warning(
            f"{readers} will read the older {', '.join(older)} with {path}; check it"
        )
