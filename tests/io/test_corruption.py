"""A cut or corrupted file gives a result or a refusal in one line, in every format that is parsed here."""

import gzip
import re
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pillow_heif
import pytest
import tifffile
from astropy.io import fits
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image
from samples import SAME, geotiff, speckled

from tvrestore import cli

GREY = speckled(100, (12, 16))
COLOUR = np.dstack([GREY, GREY + 40, GREY - 40])


def photograph(name):
    exif = Image.Exif()
    exif[274] = 6
    exif.get_ifd(34665)[33434] = 0.5
    Image.fromarray(COLOUR).save(name, exif=exif.tobytes(), dpi=(72, 72), comment=b"a day")


def converted(name):
    geotiff("map.tif", GREY, nodata=0)
    assert cli.run(["denoise", "map.tif", "-o", name, "-q", *SAME.split()]) == 0


def zipped(name):
    fits.PrimaryHDU(GREY).writeto("plain.fits")
    Path(name).write_bytes(gzip.compress(Path("plain.fits").read_bytes(), mtime=0))


MAKERS = dict.fromkeys(("png", "jpg", "webp", "gif", "bmp", "avif", "jp2", "ppm", "tif"), photograph)
MAKERS |= dict.fromkeys(("asc", "npy", "fits", "mrc", "nii"), converted)
MAKERS |= {
    "heic": lambda name: pillow_heif.encode("RGB", (16, 12), COLOUR.tobytes(), name),
    "fits.gz": zipped,
    "geo.tif": lambda name: geotiff(name, GREY, nodata=0, facts={"scales": [2]}),
    "ij.tif": lambda name: tifffile.imwrite(
        name, np.stack([GREY] * 5), imagej=True, metadata={"axes": "ZYX", "spacing": 2}
    ),
    "ome.tif": lambda name: tifffile.imwrite(
        name, np.stack([GREY] * 5), metadata={"axes": "ZYX", "UUID": "urn:uuid:0"}
    ),
    "csv": lambda name: Path(name).write_text("time,level\n" + "".join(f"{k},{k * k % 7}.5\n" for k in range(30))),
}


@cache
def sound(suffix):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        MAKERS[suffix](f"a.{suffix}")
        return Path(f"a.{suffix}").read_bytes()


@pytest.mark.parametrize("suffix", MAKERS)
@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 2**32), is_cut=st.booleans())
def test_damage_gives_a_result_or_one_line(suffix, seed, is_cut, tmp_path, capsys):
    rng = np.random.default_rng(seed)
    content = np.frombuffer(sound(suffix), np.uint8).copy()
    if is_cut:
        content = content[: rng.integers(len(content))]
    else:
        places = rng.integers(min(len(content), rng.choice([64, 400, 4000])), size=rng.integers(1, 4))
        content[places] = rng.choice([0, 1, 255, rng.integers(256)], len(places))
    (tmp_path / f"a.{suffix}").write_bytes(content.tobytes())
    for output in (f"o.{suffix}", "o.tif")[: 1 if suffix == "csv" else 2]:
        capsys.readouterr()
        status = cli.run(["denoise", str(tmp_path / f"a.{suffix}"), "-o", str(tmp_path / output), "-q", *SAME.split()])
        said = capsys.readouterr().err
        assert not re.search("Please report|Traceback", said), said
        assert status in (0, 1), said
        assert len([line for line in said.splitlines() if not line.startswith("warning:")]) == status, said
