"""A pydicom decoder plugin, through which imagecodecs decodes the JPEG family."""

import threading
from typing import Any

import imagecodecs
import numpy as np

_JPEG = [f"1.2.840.10008.1.2.4.{n}" for n in (50, 51, 57, 70)]
_JPEG_LS = [f"1.2.840.10008.1.2.4.{n}" for n in (80, 81)]
_JPEG_2000 = [f"1.2.840.10008.1.2.4.{n}" for n in (90, 91, 201, 202, 203)]
DECODER_DEPENDENCIES = dict.fromkeys([*_JPEG, *_JPEG_LS, *_JPEG_2000], ("imagecodecs",))
_adding = threading.Lock()


def is_available(uid: str) -> bool:
    """Whether this plugin decodes a transfer syntax."""
    return uid in DECODER_DEPENDENCIES


def decode_frame(coded: bytes, runner: Any) -> bytes:
    """One frame's interleaved samples. pydicom converts their colours, by the photometric interpretation."""
    if runner.transfer_syntax in _JPEG:
        unconverted = {"colorspace": "RGB", "outcolorspace": "RGB"} if runner.samples_per_pixel == 3 else {}
        frame = imagecodecs.jpeg8_decode(coded, **unconverted)  # type: ignore[arg-type]
    elif runner.transfer_syntax in _JPEG_LS:
        frame = imagecodecs.jpegls_decode(coded)
    else:
        frame = imagecodecs.jpeg2k_decode(coded)
        if runner.photometric_interpretation in ("YBR_ICT", "YBR_RCT"):
            runner.set_option("photometric_interpretation", "RGB")
    runner.set_option("bits_allocated", 8 * frame.itemsize)
    runner.set_option("planar_configuration", 0)
    return np.ascontiguousarray(frame).tobytes()


def register(pydicom: Any) -> None:
    """Add the plugin behind pydicom's own, once."""
    with _adding:
        for uid in DECODER_DEPENDENCIES:
            decoder = pydicom.pixels.get_decoder(uid)
            if "tvrestore" not in decoder.available_plugins:
                decoder.add_plugin("tvrestore", (__name__, "decode_frame"))
