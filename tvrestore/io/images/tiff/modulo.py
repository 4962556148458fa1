"""Axes that are neither space nor time in OME-XML, whose images have only X, Y, Z, C and T.

A "modulo" annotation says that Z, C or T is the product of itself and a further axis, which runs faster.
Z is never used here, since a reader that ignores the annotation would take the further axis for depth.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from html import escape
from xml.etree import ElementTree

from ... import axes, limits
from ...picture import Axis, Picture

# OME's types of axis, by tifffile's letters. Any other is of the type "other", with its name as the description.
TYPES = {"A": "angle", "P": "phase", "R": "tile", "H": "lifetime", "E": "lambda", "Q": "other"}
TYPE_OF = {"wavelength": "lambda", "excitation wavelength": "lambda", "rotation": "angle"}
TYPE_OF |= {name: name for name in TYPES.values()}


@dataclass(frozen=True)
class Folding:
    """A picture in the order T, C, Z, Y, X, S. Each letter has a size, which counts the axis `along` it too."""

    picture: Picture
    sizes: Mapping[str, int]
    along: Mapping[str, tuple[Axis, int]]
    channel_names: tuple[str, ...]


def folded(picture: Picture) -> Folding:
    """Wavelengths go along C, and the rest along T. Of several, the last goes along C, and the others become one."""
    shape = picture.data.shape
    channel = picture.channel_axis
    *leading, rows, columns = (k for k in range(len(shape)) if k != channel)
    has_samples = picture.colours in ("rgb", "cmyk")
    depth = [k for k in leading if picture.axes[k].kind not in ("time", "other")][-1:]
    time = [k for k in leading if picture.axes[k].kind == "time"][:1]
    colour = [k for k in leading if picture.axes[k].name == "channel"][:1] if has_samples else []
    channels = colour if has_samples or channel is None else [channel]
    samples = [channel] if has_samples and channel is not None else []
    others = [k for k in leading if k not in (*depth, *time, *colour)]
    spectral = [k for k in others if TYPE_OF.get(picture.axes[k].name or "") == "lambda"]
    along_c = spectral[-1:] or others[1:][-1:]
    along_t = [k for k in others if k not in along_c]

    groups = {"T": time + along_t, "C": channels + along_c, "Z": depth, "Y": [rows], "X": [columns], "S": samples}
    sizes = {letter: math.prod(shape[k] for k in group) for letter, group in groups.items() if group}
    along = {
        letter: (axes.merged([picture.axes[k] for k in group], counts), math.prod(counts))
        for letter, group in (("T", along_t), ("C", along_c))
        if (counts := [shape[k] for k in group])
    }
    names = picture.axes[colour[0]].labels if colour else () if has_samples else picture.channel_names
    repeated = tuple(name for name in names for _ in range(along["C"][1] if along_c else 1))
    order = [k for group in groups.values() for k in group]
    return Folding(axes.reordered(picture, order), sizes, along, repeated)


def _element(letter: str, axis: Axis, size: int) -> str:
    said = f'ModuloAlong{letter} Type="{TYPE_OF.get(axis.name or "", "other")}"'
    said += f' TypeDescription="{escape(axis.name)}"' if axis.name else ""
    if not axis.labels:
        return f'<{said} Start="0" Step="1" End="{size - 1}"/>'
    labels = "".join(f"<Label>{escape(label)}</Label>" for label in axis.labels)
    return f"<{said}>{labels}</ModuloAlong{letter}>"


def annotated(xml: str, folding: Folding) -> str:
    """The description of one image, with its further axes."""
    if not folding.along:
        return xml
    elements = "".join(_element(letter, *along) for letter, along in folding.along.items())
    return xml.replace(
        "</Image>",
        '<AnnotationRef ID="Annotation:Modulo:0"/></Image><StructuredAnnotations>'
        '<XMLAnnotation ID="Annotation:Modulo:0" Namespace="openmicroscopy.org/omero/dimension/modulo"><Value>'
        f'<Modulo namespace="http://www.openmicroscopy.org/Schemas/Additions/2011-09">{elements}</Modulo>'
        "</Value></XMLAnnotation></StructuredAnnotations>",
    )


def _elements(root: ElementTree.Element) -> Iterator[tuple[str, ElementTree.Element]]:
    """Each further axis, with the letter that it lies along."""
    return ((one.tag[-1], one) for one in root.iterfind(".//{*}Modulo/*") if one.tag[:-1].endswith("ModuloAlong"))


def _span(element: ElementTree.Element) -> tuple[float, float, int]:
    """The start, the step and the count of an axis that lists no labels."""
    start = float(element.get("Start", 0))
    step = float(element.get("Step", 1))
    return start, step, round((float(element.get("End", 0)) - start) / step) + 1


def check_counts(root: ElementTree.Element, planes: int) -> None:
    """Refuse a further axis that is longer than the file has planes."""
    for _, element in _elements(root):
        limits.check_count(_span(element)[2], "planes", stored=planes)


def _axis(element: ElementTree.Element) -> Axis:
    labels = [(one.text or "").strip() for one in element.iterfind("{*}Label")]
    if unit := element.get("Unit"):
        start, step, count = _span(element)
        labels = [f"{label} {unit}" for label in labels or (f"{start + k * step:g}" for k in range(count))]
    usual = {"lambda": "wavelength", "other": None}.get(kind := element.get("Type", "other"), kind)
    return axes.other(element.get("TypeDescription") or usual, labels)


def further_axes(root: ElementTree.Element) -> list[tuple[str, Axis]]:
    """The further axes that have several entries, slowest first, each with its type."""
    pixels = root.find(".//{*}Pixels")
    order = "" if pixels is None else pixels.get("DimensionOrder", "")
    elements = [one for _, one in sorted(_elements(root), key=lambda pair: -order.find(pair[0]))]
    return [(one.get("Type", "other"), _axis(one)) for one in elements if max(len(one), _span(one)[2]) > 1]
