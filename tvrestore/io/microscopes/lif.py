"""Leica's LIF, through liffile."""

from collections.abc import Mapping
from xml.etree import ElementTree

import numpy as np
from numpy import ndarray

from ...errors import InputError, require
from ..axes import other
from ..limits import check_claim, check_size
from ..picture import Axis, Picture
from ..source import Source
from . import recording

NANOMETRES = 1e9  # in a metre
# By liffile's letters.
SPECTRAL = {"λ": "wavelength", "Λ": "excitation wavelength"}
FURTHER = {"A": "rotation", "M": "tile", "N": "block", "Q": "block", "L": "loop", **SPECTRAL}


def _step(places: ndarray) -> float | None:
    return float(np.ptp(places)) / (len(places) - 1) if len(places) > 1 and places.dtype.kind == "f" else None


def _further(places: Mapping[str, ndarray]) -> dict[str, Axis]:
    labels = {letter: [f"{one * NANOMETRES:.6g} nm" for one in places.get(letter, ())] for letter in SPECTRAL}
    return {letter: other(name, labels.get(letter, ())) for letter, name in FURTHER.items()}


def read(source: Source) -> Picture:
    with require("liffile", "instrument").LifFile(source.file) as file:
        images = list(file.images)
        image = images[recording.chosen(source, [one.path for one in images])]
        if image.is_flim:
            raise InputError("it holds photons' arrival times, and no image; export their intensity")
        check_claim(image.shape, image.dtype.itemsize, source.size)
        check_size(image.shape, image.dtype.itemsize)
        steps = {letter: _step(np.asarray(places)) for letter, places in image.coords.items()}
        steps |= {letter: step * recording.MICROMETRES for letter in "XYZ" if (step := steps.get(letter))}
        # A channel's only sure name is that of the colour in which it is shown.
        channels = image.xml_element.findall("./Data/Image/ImageDescription/Channels/ChannelDescription")
        channels.sort(key=lambda one: int(one.get("BytesInc", 0)))
        names = [one.get("LUTName", "") for one in channels]
        settings = ElementTree.tostring(image.xml_element.find("Data"), "unicode")
        further = _further(image.coords)
        return recording.picture_of(image.asarray(), image.dims, "lif", steps, names, settings, further=further)
