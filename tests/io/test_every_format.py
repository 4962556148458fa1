"""Each kind of picture goes to each format, and from there to each other. Their own libraries judge."""

import itertools
import re
from pathlib import Path

import imagecodecs
import numpy as np
import png
import pytest
import tifffile
from judges import JUDGES, meaning
from samples import SAME, geotiff

from tvrestore import cli

ROWS, COLUMNS = 18, 26  # every axis has its own length, so that it can be told in any order
LOSSY = ("jpg", "heic", "avif")


def ramp(*lead, channels=(), top=1.0):
    """It rises along every axis, so a mirror image differs."""
    shape = (*lead, ROWS, COLUMNS, *channels)
    weights = [1.0] * len(lead) + [3.0, 4.0] + [1.0] * len(channels)
    total = sum(weight * axis / max(axis.max(), 1) for weight, axis in zip(weights, np.indices(shape, sparse=True)))
    return top * (0.05 + 0.9 * total / total.max())


def as_png(bits, mode, channels):
    values = np.rint(ramp(channels=(channels,), top=2**bits - 1)).astype(int)
    png.from_array(values.reshape(ROWS, -1).tolist(), f"{mode};{bits}").save("a.png")
    return "a.png"


def as_tiff(values, **options):
    tifffile.imwrite("a.tif", values, **options)
    return "a.tif"


def stack(*lead, axes):
    metadata = {"axes": axes, "unit": "um", "spacing": 2.0}
    return as_tiff(ramp(*lead, top=60_000).astype("u2"), imagej=True, resolution=(2, 4), metadata=metadata)


def ten_bits():
    Path("a.avif").write_bytes(
        imagecodecs.avif_encode(ramp(channels=(3,), top=1023).astype("u2"), 99, bitspersample=10)
    )
    return "a.avif"


def on_a_map(dtype, nodata):
    values = ramp(top=250).astype(dtype)
    if nodata:
        values[3:5, 4] = nodata
    geotiff("a.tif", values, nodata=nodata)
    return "a.tif"


def signal():
    np.save("a.npy", np.linspace(3, 90, 31, dtype="f4"))
    return "a.npy"


KINDS = {
    "1 bit": lambda: as_png(1, "L", 1),
    "4 bits": lambda: as_png(4, "L", 1),
    "8-bit colour": lambda: as_png(8, "RGB", 3),
    "alpha": lambda: as_png(8, "RGBA", 4),
    "10 bits": ten_bits,
    "16 bits": lambda: as_png(16, "L", 1),
    "floats": lambda: as_tiff(ramp(top=-300).astype("f4"), metadata=None),
    "a place": lambda: on_a_map("u1", None),
    "nodata": lambda: on_a_map("i2", -9999),
    "1 axis": signal,
    "3 axes": lambda: stack(7, axes="ZYX"),
    "4 axes": lambda: stack(6, 7, axes="TZYX"),
    "5 axes": lambda: stack(5, 6, 2, axes="TZCYX"),
}


def in_order(values, has_equal_channels=False):
    values = np.squeeze(values).astype(float)
    values = values.transpose(np.argsort(values.shape))
    return values[0] if has_equal_channels and len(values) == 3 else values


def faults(before, after, warning, is_lossy):
    """What `after` has lost of `before`, and the warning does not name."""
    old = in_order(before.values)
    new = in_order(after.values, old.ndim == 2)
    old = in_order(old, new.ndim == 2) if old.ndim > new.ndim and np.ptp(old, axis=0).max() < 9 else old
    if old.shape != new.shape:
        yield f"the shape {new.shape}"
        return
    known = np.isfinite(old)
    if not np.array_equal(known, np.isfinite(new)) and "nodata" not in warning:
        yield "the gaps"
    is_coarse = is_lossy or bool(re.search("256 colours|12 bits", warning))
    allowed = (0.06 if is_coarse else 1e-4) * max(np.ptp(old[known]), is_coarse * (before.white or 0) / 2)
    # The look is kept, or else the numbers are, and a picture that lost its white says so. MRC has no bytes.
    looks = [new * before.white / after.white] if before.white and after.white else []
    numbers = [new] * bool(not looks or before.white == 255 or "white level" in warning)
    if before.white and before.white < 255:  # a shallow picture is read as bytes
        numbers = [new * before.white / 255]
    is_kept = any(np.sqrt(np.mean((one - old)[known] ** 2)) <= allowed for one in looks + numbers)
    if not is_kept and "partial transparency" not in warning:
        yield "the values"
    sides = [] if before.sides is None else [side for side in before.sides if side]
    kept = after.sides is not None and len(after.sides) >= len(sides) and np.allclose(after.sides[: len(sides)], sides)
    if sides and not kept and "size of the pixels" not in warning:
        yield "the spacing"
    if before.place and not (after.place and np.allclose(after.place, before.place, 0)) and "georef" not in warning:
        yield "the place"


@pytest.mark.parametrize("kind", KINDS)
def test_each_pair_keeps_warns_or_refuses(kind, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    counter = itertools.count()
    found = []

    def convert(source, suffix):
        output = f"{next(counter)}.{suffix}"
        status = cli.run(["denoise", source, "-o", output, "-q", *SAME.split()])
        said = capsys.readouterr().err
        if status:
            is_refusal = re.search("cannot hold|holds two or three|only at 8 bits|cannot mark", said)
            found.extend([] if is_refusal and not Path(output).exists() else [f"{source} to {suffix}: {said}"])
            return None
        lost = faults(meaning(source), meaning(output), said, suffix in LOSSY)
        found.extend(f"{source} to {suffix} changes {what}" for what in lost)
        return output

    origin = KINDS[kind]()
    written = [name for suffix in JUDGES if (name := convert(origin, suffix))]
    for source, suffix in itertools.product(written, JUDGES):
        convert(source, suffix)
    assert len(written) >= 4
    assert not found, "\n".join(found)
