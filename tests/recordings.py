"""Small CZI, LIF and LSM files, packed by hand: no library writes them with every kind of axis."""

import io
import struct
from pathlib import Path

import numpy as np
import tifffile

PIXEL_TYPES = {("uint8", 2): 0, ("uint16", 2): 1, ("uint8", 3): 3}


def _segment(name, body):
    body += bytes(-len(body) % 32)
    return struct.pack("<16sqq", name, len(body), len(body)) + body


def _entry(pixels, starts, position, shrink):
    stored = {"X": pixels.shape[1], "Y": pixels.shape[0]}
    starts = {"X": 0, "Y": 0} | starts
    entry = struct.pack("<2siqii6xi", b"DV", PIXEL_TYPES[pixels.dtype.name, pixels.ndim], position, 0, 0, len(starts))
    for letter, start in starts.items():
        size = stored.get(letter, 1)
        entry += struct.pack("<4siifi", letter.encode(), start, size * (shrink if letter in stored else 1), 0, size)
    return entry


def czi(blocks, dimensions="", stamps=None):
    """`a.czi`. A block is its pixels, its indices by letter, and perhaps how many times smaller it is stored."""
    content = bytes(32 + 512)
    entries = b""
    for pixels, starts, *shrink in blocks:
        entry = _entry(pixels, starts, len(content), *shrink or [1])
        samples = (pixels[..., ::-1] if pixels.ndim == 3 else pixels).tobytes()
        content += _segment(b"ZISRAWSUBBLOCK", struct.pack("<iiq", 0, 0, len(samples)) + entry.ljust(240) + samples)
        entries += entry
    directory = len(content)
    content += _segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(blocks)) + entries)
    sides = "".join(f'<Distance Id="{k}"><Value>{n}e-7</Value></Distance>' for k, n in zip("XYZ", (1, 2, 5)))
    xml = (
        f"<ImageDocument><Metadata><Information><Image><Dimensions>{dimensions}</Dimensions></Image></Information>"
        f"<Scaling><Items>{sides}</Items></Scaling></Metadata></ImageDocument>"
    ).encode()
    metadata = len(content)
    content += _segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml)
    attachments = 0
    if stamps:
        data = struct.pack(f"<ii{len(stamps)}d", 8 + 8 * len(stamps), len(stamps), *stamps)
        entry = struct.pack("<2s10xqi16x8s80s", b"A1", len(content), 0, b"CZTIMS", b"TimeStamps")
        content += _segment(b"ZISRAWATTACH", struct.pack("<i12x", len(data)) + entry + bytes(112) + data)
        attachments = len(content)
        content += _segment(b"ZISRAWATTDIR", struct.pack("<i252x", 1) + entry)
    header = struct.pack("<ii40xiqqiq", 1, 0, 0, directory, metadata, 0, attachments)
    Path("a.czi").write_bytes(_segment(b"ZISRAWFILE", header.ljust(512, b"\0")) + content[32 + 512 :])


def planes(stack, letters):
    """The blocks of a stack whose first axes have these letters."""
    return [(stack[index], dict(zip(letters, index))) for index in np.ndindex(stack.shape[: len(letters)])]


def lif(stack, letters, claim=1):
    """`a.lif`. Wavelengths start at 500 nm. The header may `claim` many times the entries of the first axis."""
    codes = {"X": (1, 1e-7), "Y": (2, 2e-7), "Z": (3, 5e-7), "T": (4, 2.5), "λ": (5, 1e-8), "M": (10, 1)}
    dimensions = "".join(
        f'<DimensionDescription DimID="{codes[letter][0]}" NumberOfElements="{size * (1 if k else claim)}" Unit="" '
        f'Origin="{5e-7 * (letter == "λ")}" Length="{codes[letter][1] * (size - 1)}" BytesInc="{stride}" BitInc="0"/>'
        for k, (letter, size, stride) in enumerate(zip(letters, stack.shape, stack.strides))
        if letter != "C"
    )
    axis = letters.find("C")
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="{8 * stack.itemsize}" NameOfMeasuredQuantity="" '
        f'Min="0" Max="255" Unit="" LUTName="" IsLUTInverted="0" BytesInc="{k * stack.strides[axis]}" BitInc="0"/>'
        for k in range(stack.shape[axis] if "C" in letters else 1)
    )
    text = (
        '<LMSDataContainerHeader Version="2"><Element Name="all"><Children><Element Name="one" UniqueID="1"><Data>'
        f"<Image><ImageDescription><Channels>{channels}</Channels><Dimensions>{dimensions}</Dimensions>"
        f'</ImageDescription></Image></Data><Memory Size="{stack.nbytes}" MemoryBlockID="MemBlock_1"/></Element>'
        "</Children></Element></LMSDataContainerHeader>"
    )
    content = struct.pack("<IIBI", 0x70, 2 * len(text) + 5, 0x2A, len(text)) + text.encode("utf-16-le")
    content += struct.pack("<IIBQBI", 0x70, 34, 0x2A, stack.nbytes, 0x2A, 10) + "MemBlock_1".encode("utf-16-le")
    Path("a.lif").write_bytes(content + stack.tobytes())


def lsm(stack, claim=1):
    """`a.lsm`, from (positions, time, depth, channels, rows, columns). A thumbnail follows each page."""
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    for name, size in zip(("P", "Time", "Z", "Channels", "Y", "X"), stack.shape):
        info[f"Dimension{name}"] = size * (claim if name == "Z" else 1)
    facts = {"MagicNumber": 0x0400494C, "StructureSize": info.itemsize, "ScanType": 6, "TimeIntervall": 2.5}
    for name, value in (facts | {"VoxelSizeX": 1e-7, "VoxelSizeY": 2e-7, "VoxelSizeZ": 5e-7}).items():
        info[name] = value
    layout = {"planarconfig": "separate", "metadata": None}
    with tifffile.TiffWriter(file := io.BytesIO()) as writer:
        for k, page in enumerate(stack.reshape(-1, *stack.shape[3:])):
            tags = [] if k else [(34412, 1, info.itemsize, info.tobytes(), True)]
            writer.write(page, photometric="minisblack", extratags=tags, **layout)
            writer.write(np.zeros((3, 4, 4), "u1"), photometric="rgb", subfiletype=1, **layout)
    # LSM points to the depths of two samples, although they would fit in the tag.
    content = file.getvalue()
    depths = struct.pack("<HH", 8, 8)
    entry = struct.pack("<HHI", 258, 3, 2)
    Path("a.lsm").write_bytes(content.replace(entry + depths, entry + struct.pack("<I", len(content))) + depths)
