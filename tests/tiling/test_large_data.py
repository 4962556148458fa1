"""Tiles, Zarr, clusters, NIfTI, DICOM and video, on files that the tests make."""

import json
import os
import socket
import subprocess
import sys
import time
from fractions import Fraction
from pathlib import Path

import av
import nibabel
import numpy as np
import psutil
import pydicom
import pytest
import tifffile
import zarr
from PIL import Image
from reference import COMMAND, psnr, rms
from scipy import ndimage
from skimage import data

from tvrestore import registry
from tvrestore.io import limits
from tvrestore.tiling import cluster, drafts


@pytest.fixture
def noisy(rng):
    return (data.camera() + rng.normal(0, 25, (512, 512))).astype(np.float32)


def phantom(rng, side=72):
    return (128 + 70 * np.tanh(40 * ndimage.gaussian_filter(rng.normal(size=(side,) * 3), 5))).astype(np.float32)


@pytest.mark.parametrize("dims", [2, 3])
@pytest.mark.parametrize("method", ["rof", "tv-stokes", "oriented-tv-stokes"])
def test_tiles_match_the_whole(run, noisy, rng, method, dims):
    np.save("a.npy", noisy if dims == 2 else phantom(rng) + np.float32(25) * rng.standard_normal((72,) * 3, np.float32))
    whole, tiled = (
        run(f"denoise a.npy -m {method} -o {name}.npy --json --tol 0 --max-iter 30 {more}").row  # all stop alike
        for name, more in (("w", ""), ("t", "--memory 14MB --jobs 1"))
    )
    change = np.load("t.npy") - np.load("w.npy")
    assert tiled["tiles"] > 1
    assert tiled["params"] == whole["params"]
    assert rms(change) < 0.1
    assert (
        max(
            np.sqrt(np.mean(np.moveaxis(change, axis, 0).reshape(len(change), -1) ** 2, axis=1)).max()
            for axis in range(dims)
        )
        < 0.3
    )


@pytest.mark.parametrize(
    "options",
    [{}, {"byteorder": ">", "bigtiff": True}, {"compression": "lzw", "rowsperstrip": 7},
     {"tile": (48, 64), "compression": "zlib"},
     {"planarconfig": "separate", "compression": "zlib"}, {"extrasamples": ["unassalpha"]}],
)  # fmt: skip
def test_tiff_streams(run, rng, options, monkeypatch):
    pixels = np.clip(data.astronaut()[:300, :310] * 200.0 + rng.normal(0, 3000, (300, 310, 3)), 0, 65535).astype(
        np.uint16
    )
    pixels = np.dstack([pixels, pixels[..., 0]]) if "extrasamples" in options else pixels
    tifffile.imwrite(
        "a.tif",
        np.moveaxis(pixels, 2, 0) if "planarconfig" in options else pixels,
        photometric="rgb",
        resolution=(7, 7),
        **options,
    )
    whole = run("denoise a.tif -m rof -p chroma=1 -o w.tif --json --reference a.tif").row
    monkeypatch.setattr("tvrestore.io.read", None)  # nothing may load the whole file
    row = run("denoise a.tif -m rof -p chroma=1 -o t.tif --memory 10MB --json").row
    assert row["tiles"] > 1
    assert row["params"] == whole["params"]
    assert sorted(os.listdir()) == ["a.tif", "t.tif", "w.tif"]
    with tifffile.TiffFile("t.tif") as tiled, tifffile.TiffFile("w.tif") as other:
        assert rms(tiled.asarray(), other.asarray()) < 20
        assert tiled.pages[0].resolution == (7, 7)
        assert tiled.pages[0].extrasamples == other.pages[0].extrasamples


def test_other_sources_and_scores_in_tiles(run, noisy):
    Image.fromarray(data.camera()).save("clean.png")
    Image.fromarray(noisy.clip(0, 255).astype(np.uint8)).save("a.png")
    np.save("a.npy", np.asfortranarray(np.asarray(Image.open("a.png"))))
    tifffile.imwrite(
        "a.tif", np.stack([np.load("a.npy")[:64]] * 9), compression="zlib", imagej=True, metadata={"axes": "ZYX"}
    )
    whole = run("denoise a.png --reference clean.png --json").row
    Image.fromarray(data.camera() * np.uint16(257)).save("deep.png")
    np.save("unit.npy", data.camera() / 255)
    for name, clean in (("a.png", "clean.png"), ("a.npy", "deep.png"), ("a.png", "unit.npy")):
        row = run(f"denoise {name} --reference {clean} --json --memory 8MB").row
        assert row["tiles"] > 1
        assert all(row[key] == pytest.approx(whole[key], abs=0.03) for key in ("psnr", "snr", "ssim", "input_psnr"))
    run("denoise a.tif -m rof --slicewise -o w.tif")
    run("denoise a.tif -m rof --slicewise -o t.tif --memory 8MB")
    assert rms(tifffile.imread("t.tif"), tifffile.imread("w.tif")) < 0.01
    run("denoise a.npy -o no.npy --memory 8MB --max-iter 1 --strict", status=3)
    assert not Path("no.npy").exists()


def test_inpainting_streams(run, rng):
    field = ndimage.zoom(rng.normal(0, 50, (9, 9)), 70).astype(np.float32)
    gappy = field.copy()
    gappy[280:350, 270:360] = gappy[100, 20:600] = gappy[500:505, :500] = gappy[505:560, 495:500] = np.nan
    tifffile.imwrite("a.tif", gappy, tile=(64, 64))
    run("inpaint a.tif --inner-only -m biharmonic -o w.tif")
    assert run("inpaint a.tif --inner-only -m biharmonic -o t.tif --memory 20MB --json").row["tiles"] > 3
    whole, tiled = tifffile.imread("w.tif"), tifffile.imread("t.tif")
    np.testing.assert_allclose(tiled, whole, atol=0.05)
    np.testing.assert_array_equal(tiled[np.isfinite(gappy)], field[np.isfinite(gappy)])
    assert np.isnan(tiled[555, 497])
    assert np.isfinite(tiled[100]).all()


def test_container_limits_count(tmp_path):
    (tmp_path / "memory.max").write_text(str(psutil.Process().memory_info().rss + 10**8))
    assert 5e7 < limits.free_memory(tmp_path) < 1.5e8


ZARR = "denoise a.zarr -m rof --memory 3MB --json -o"


@pytest.fixture
def store(run, noisy):
    zarr.create_array("a.zarr", data=noisy, chunks=(64, 64), attributes={"unit": "counts"})
    run(f"{ZARR} local.zarr --jobs 1")


@pytest.fixture
def interrupted(run, store, monkeypatch):
    mark = drafts.Draft.mark

    def interrupt(draft, index, record):
        if index == 3:
            raise KeyboardInterrupt
        mark(draft, index, record)

    with monkeypatch.context() as patch:
        patch.setattr(drafts.Draft, "mark", interrupt)
        run(f"{ZARR} out.zarr --jobs 1", status=130)
    assert not Path("out.zarr").exists()


def test_a_version_1_draft_resumes_with_its_own_choices(run, interrupted):
    path = Path(".out.zarr.partial/state.json")
    model = {"method": "rof", "solver": "fista", "sigma": 9.0, "weight": 3.0, "norm": "isotropic"}
    model |= {"coupling": "vectorial", "chroma": 1.0, "balance": [1.0]}
    key = {"input": drafts.fingerprint(Path("a.zarr")), "options": {"channel_axis": "auto", "method": "rof"}}
    tile = json.loads(path.read_text())["tile"]
    path.write_text(json.dumps({"version": 1, "key": key, "tile": tile, "model": model}))
    row = run(f"{ZARR} out.zarr --jobs 1 --skip-existing").row
    assert (row["resumed_tiles"], row["params"]["weight"], row["sigma"]) == (3, 3.0, 9.0)


@pytest.mark.parametrize("change", ["nothing", "input", "parameters", "revision"])
def test_resuming(run, interrupted, change, monkeypatch):
    if change == "revision":
        monkeypatch.setitem(vars(registry.get("denoise", "rof")), "revision", 1)
    if change == "input":
        zarr.open_array("a.zarr", mode="r+")[0, 0] = 0
    row = run(f"{ZARR} out.zarr --jobs 1 --skip-existing", *["--strength", 2] * (change == "parameters")).row
    assert row["resumed_tiles"] == (3 if change == "nothing" else 0)
    assert not Path(".out.zarr.partial").exists()
    assert np.array_equal(zarr.load("out.zarr"), zarr.load("local.zarr")) == (change in ("nothing", "revision"))
    assert zarr.open_array("out.zarr").attrs["unit"] == "counts"


def test_a_cluster_gives_the_same_pixels_and_outlives_a_worker(run, store):
    slow = "denoise a.zarr -m rof --solver chambolle --memory 2MB --tol 0 --max-iter 200 --json -o"
    run(f"{slow} local.zarr --jobs 1")
    with cluster.connect("local", 2) as client:
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        assert {c.laddr.ip for one in family for c in one.net_connections() if c.status == "LISTEN"} == {"127.0.0.1"}
        victim = next(iter(client.run(os.getpid).values()))
        with subprocess.Popen(
            [*COMMAND, *slow.split(), "out.zarr", "--scheduler", client.scheduler.address], stdout=subprocess.PIPE
        ) as job:
            while len(list(Path(".out.zarr.partial/done").glob("*.json"))) < 2:
                assert job.poll() is None
                time.sleep(0.02)
            psutil.Process(victim).kill()
            assert job.poll() is None
            assert job.wait(200) == 0
        np.testing.assert_array_equal(zarr.load("out.zarr"), zarr.load("local.zarr"))

        Path("in").mkdir()
        Image.fromarray(data.coins()).save("in/a.png")
        Path("in/b.png").touch()
        rows = run("denoise in -m rof --sigma 9 -o far --json --scheduler", client.scheduler.address, status=1).rows
    run("denoise in/a.png -m rof --sigma 9 -o near.png")
    assert rows[0]["output"] == "far/a.png"
    assert rows[1]["error"].startswith("in/b.png: the file is empty")
    assert Path("far/a.png").read_bytes() == Path("near.png").read_bytes()


@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_scheduler(run, monkeypatch, listening):
    monkeypatch.setattr(cluster, "PATIENCE", 1)
    np.save("a.npy", np.eye(9))
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        if listening:
            held.listen()
        assert (
            "no Dask scheduler answers"
            in run(f"denoise a.npy --scheduler 127.0.0.1:{held.getsockname()[1]}", status=1).err
        )


def test_a_missing_extra_says_how_to_install_it(run, monkeypatch):
    nibabel.save(nibabel.Nifti1Image(np.zeros((4, 4, 4), np.int16), np.eye(4)), "a.nii")
    monkeypatch.setitem(sys.modules, "nibabel", None)
    assert 'pip install ".[volume]"' in run("denoise a.nii", status=1).err


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_nifti(run, rng, name):
    stored, affine = (
        (phantom(rng, 24)[:, :20, :16] + rng.normal(0, 20, (24, 20, 16))).astype(np.int16),
        np.diag([1, 1, 3, 1.0])[[1, 0, 2, 3]],
    )
    image = nibabel.Nifti1Image(stored, affine)
    image.header.set_slope_inter(0.5, -100)
    nibabel.save(image, name)
    np.save("a.npy", stored * 0.5 - 100)
    run(f"denoise {name} -m rof -p weight=8")
    run("denoise a.npy -m rof -p weight=8 --spacing 1,1,3 -o b.npy")
    out = nibabel.load(name.replace("a.", "a.denoised."))
    assert (out.get_data_dtype(), out.dataobj.slope, out.dataobj.inter) == (np.int16, 0.5, -100)
    assert (out.affine == affine).all()
    assert np.abs(out.get_fdata() - np.load("b.npy")).max() < 0.3


def test_dicom_series(run, rng):
    stored, series = rng.integers(0, 2000, (5, 12, 14), np.uint16), pydicom.uid.generate_uid()
    Path("scan").mkdir()
    for name, k in enumerate([3, 0, 4, 1, 2]):
        one = pydicom.Dataset()
        one.file_meta = pydicom.dataset.FileMetaDataset()
        one.set_pixel_data(stored[k], "MONOCHROME2", 16)
        one.SOPClassUID, one.SeriesInstanceUID, one.InstanceNumber = pydicom.uid.CTImageStorage, series, name
        one.ImagePositionPatient, one.ImageOrientationPatient, one.PixelSpacing = (
            [10, 20, 2.5 * k],
            [1, 0, 0, 0, 1, 0],
            [0.5, 0.75],
        )
        one.RescaleSlope, one.RescaleIntercept = k + 1, -1024
        one.save_as(f"scan/IM{name}", enforce_file_format=True)
    real = stored * np.arange(1, 6)[:, None, None] - 1024
    assert run("denoise scan -m rof -p weight=0 --json").row["spacing"] == [2.5, 0.5, 0.75]
    out = nibabel.load("scan.denoised.nii.gz")
    np.testing.assert_array_equal(out.get_fdata().T, real)
    np.testing.assert_allclose(out.affine @ [2, 2, 2, 1], [-11.5, -21, 5, 1])
    run("denoise scan -m rof -p weight=0 -o b.tif")
    assert run("denoise b.tif -m rof -p weight=0 --json").row["spacing"] == pytest.approx([2.5, 0.5, 0.75])
    run("denoise scan/IM0 -m rof -p weight=0 -o one.tif")
    np.testing.assert_array_equal(tifffile.imread("one.tif"), real[3])
    assert "not written" in run("denoise scan -o b.dcm", status=1).err


def decoded(name):
    with av.open(name) as file:
        frames = np.stack([frame.to_ndarray()[:64] for frame in file.decode(video=0)])
    with av.open(name) as file:
        return frames, file.streams.video[0].guessed_rate, b"".join(map(bytes, file.demux(audio=0)))


@pytest.mark.parametrize(("name", "codec"), [("a.mkv", "ffv1"), ("a.mp4", "libx264")])
def test_video(run, rng, camera, name, codec):
    clean, rate = (
        np.stack([ndimage.shift(camera, (0, -0.1 * k), order=1)[:64, :96] for k in range(60)]),
        Fraction(30000, 1001),
    )
    with av.open(name, "w") as file:
        video, sound = (
            file.add_stream(codec, rate, {"crf": "0"}, width=96, height=64),
            file.add_stream("aac", 8000, layout="mono"),
        )
        for plane in clean:
            pixels = np.clip(np.vstack([plane, np.full((32, 96), 128)]) + rng.normal(0, 15, (96, 96)), 0, 255)
            file.mux(video.encode(av.VideoFrame.from_ndarray(pixels.astype(np.uint8), format="yuv420p")))
        tone = av.AudioFrame.from_ndarray(np.sin(np.arange(16000, dtype=np.float32))[None], "fltp", "mono")
        tone.sample_rate, tone.pts = 8000, 0
        file.mux([*video.encode(), *sound.encode(tone), *sound.encode()])
    assert run(f"denoise {name} -o b{name} --json").row["frames"] == 60
    run(f"denoise {name} -o c{name} --slicewise")
    before, over_time, by_frame = (decoded(one) for one in (name, f"b{name}", f"c{name}"))
    assert over_time[1:] == before[1:]
    assert psnr(over_time[0], clean) > psnr(by_frame[0], clean) + 1
