"""JPEG, WebP, BMP, GIF and animated PNG, through Pillow."""

import logging
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, ImageSequence

from ..errors import InputError
from .exif import upright
from .limits import check_size
from .picture import Picture, from_interleaved

Image.MAX_IMAGE_PIXELS = None  # check_size applies this project's limit instead
QUALITY = 95


def read(file: BinaryIO) -> Picture:
    head = file.read(4096)
    file.seek(0)
    with Image.open(file, formats=["JPEG", "WEBP", "BMP", "GIF", "PNG"]) as image:
        format = "jpeg" if image.format == "MPO" else str(image.format).lower()
        check_size((image.height, image.width, len(image.getbands())), 1)
        count = 1 if format == "jpeg" else getattr(image, "n_frames", 1)
        check_size((count, image.height, image.width, len(image.getbands())), 1)
        if format == "png" and head[24] == 16:
            raise InputError("animated 16-bit PNG cannot be read at its depth; save it as a multi-page TIFF")
        info, bits = dict(image.info), 1 if image.mode == "1" else None
        mode = {"1": "L", "P": "RGB", "PA": "RGB", "LA": "L", "RGBA": "RGB"}.get(image.mode, image.mode)
        mode = "RGB" if count > 1 else mode
        mode += "A" if image.has_transparency_data else ""
        frames, durations = [], []
        for _, frame in zip(range(count), ImageSequence.Iterator(image)):
            frames.append(np.asarray(frame.convert(mode)).reshape(image.height, image.width, -1))
            durations.append(frame.info.get("duration", 0))
    pixels = frames[0] if count == 1 else np.stack(frames)
    if format == "gif" and mode.startswith("RGB") and (pixels[..., :3] == pixels[..., :1]).all():
        pixels = pixels[..., 2:]
    native: dict[str, Any] = {key: info[key] for key in ("comment", "progressive", "loop") if key in info}
    native |= {"duration": durations} if count > 1 else {}
    native |= {"lossy": b"VP8 " in head and b"VP8L" not in head} if format == "webp" else {}
    picture = from_interleaved(
        pixels,
        format,
        has_alpha=mode.endswith("A"),
        bits=bits,
        cmyk=mode == "CMYK",
        icc=info.get("icc_profile") or None,
        exif=info.get("exif", b"").removeprefix(b"Exif\0\0") or None,
        xmp=info.get("xmp"),
        dpi=(float(info["dpi"][0]), float(info["dpi"][1])) if min(info.get("dpi", (0,))) > 0 else None,
        native=native,
    )
    return upright(picture)


def _paletted(pixels: np.ndarray) -> Image.Image:
    """A GIF frame, with its exact colours if there are few enough."""
    has_alpha = pixels.shape[-1] in (2, 4)
    colour = np.broadcast_to(pixels[..., :-1] if has_alpha else pixels, (*pixels.shape[:2], 3))
    codes, indices = np.unique(colour @ np.array([65536, 256, 1]), return_inverse=True)
    if len(codes) <= 256 - has_alpha:
        palette = (codes[:, None] >> [16, 8, 0]).ravel() % 256
    else:
        logging.getLogger("tvrestore").warning("GIF holds 256 colours; write PNG to keep them all")
        reduced = Image.fromarray(np.ascontiguousarray(colour)).quantize(256 - has_alpha)
        indices, palette = np.array(reduced), np.array(reduced.getpalette())
    indices = indices.reshape(pixels.shape[:2]).astype(np.uint8)
    if has_alpha:
        indices[pixels[..., -1] < 128] = 255
    frame = Image.fromarray(indices)
    frame.putpalette(np.pad(palette, (0, 768 - len(palette))).tolist())
    frame.info = {"transparency": 255} if has_alpha else {}
    return frame


def save(file: BinaryIO, picture: Picture, format: str, quality: int | None = None) -> None:
    """Write in one of Pillow's formats, named as Pillow names it."""
    pixels, native = picture.interleaved(), picture.own(format.lower())
    mode = "CMYK" if picture.cmyk else ("L", "LA", "RGB", "RGBA")[pixels.shape[-1] - 1]
    frames = [
        _paletted(one) if format == "GIF" else Image.frombytes(mode, one.shape[1::-1], one.tobytes())
        for one in pixels.reshape(-1, *pixels.shape[-3:])
    ]
    options: dict[str, Any] = {key: value for key, value in native.items() if key != "lossy"}
    shared = {"icc_profile": picture.icc, "exif": picture.exif and b"Exif\0\0" + picture.exif}
    options |= {key: value for key, value in {**shared, "xmp": picture.xmp, "dpi": picture.dpi}.items() if value}
    if format == "JPEG":
        options |= {"quality": quality or QUALITY, "subsampling": 0}
    elif format == "WEBP":
        lossy = quality is not None or native.get("lossy", False)
        options |= {"quality": quality or QUALITY} if lossy else {"lossless": True, "exact": True}
    elif format == "BMP" and picture.bits == 1:
        frames = [frames[0].convert("1", dither=Image.Dither.NONE)]
    if len(frames) > 1:
        options |= {"save_all": True, "append_images": frames[1:]} | ({"disposal": 2} if format == "GIF" else {})
    frames[0].save(file, format, **options)
