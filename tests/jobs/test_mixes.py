"""Options that work alone also work together, and one that does nothing says so."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import av
import numpy as np
import pytest
import tifffile
from PIL import Image
from reference import psnr, rms
from scipy import ndimage
from skimage import data, metrics

import tvrestore

SCENE = data.coins()[20:140, 10:150] * 0.8 + 20
Y, X = np.mgrid[:140, :250]
GLOBE = 50 + 20 * np.cos(2 * np.pi * X / 250) + 0.1 * Y
WAYS = ["-o o.npy", "-o o.npy --memory 1MB"]


@pytest.fixture
def inputs(run, rng):
    np.save("scene.npy", SCENE)
    np.save("white.npy", rng.normal(SCENE, 10))
    np.save("radar.npy", SCENE * rng.gamma(16, 1 / 16, SCENE.shape))
    np.save("photons.npy", 3.0 * rng.poisson(SCENE / 3))
    Image.fromarray(np.pad(np.ones((4, 4), bool), [(50, 66), (60, 76)])).save("speck.png")
    np.savetxt("points.csv", [(x, y, x + y) for x, y in rng.uniform(0, 30, (40, 2))], delimiter=",")


@pytest.mark.parametrize("way", WAYS)
def test_a_hole_grows_across_the_date_line(run, way):
    globe = GLOBE.copy()
    globe[50:70, -6:] = np.nan
    globe[50:70, :2] = 900
    np.save("a.npy", globe)
    assert run(f"inpaint a.npy --wrap --grow 3 -m biharmonic --json {way}").row["params"]["wrap"]
    assert np.abs(np.load("o.npy") - GLOBE).max() < 0.1


@pytest.mark.parametrize("way", WAYS)
def test_on_a_globe_only_the_poles_are_borders(run, way):
    inner = (abs(Y - 100) < 5) & ((X < 5) | (X > 246))
    outer = ((Y < 40) & (X < 3)) | ((Y >= 40) & (Y < 45) & (X > 243))  # they touch at a corner, across the line
    np.save("a.npy", np.where(inner | outer, np.nan, GLOBE))
    run(f"inpaint a.npy --wrap --inner-only -m biharmonic {way}")
    np.testing.assert_array_equal(np.isnan(np.load("o.npy")), outer)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("shape", "flags"), [((6,), "--slicewise"), ((5, 6), "--channel-axis none")])
def test_a_hole_grows_only_along_axes_that_are_solved_together(run, rng, way, shape, flags):
    stack = np.float32(rng.normal(0, 1, (*shape, 60, 60)))
    stack[2, ..., 20:24, 20:24] = np.nan
    np.save("a.npy", stack)
    run(f"inpaint a.npy --grow 2 -m harmonic {flags} {way}")
    assert np.unique(np.nonzero(np.load("o.npy") != stack)[0]).tolist() == [2]


@pytest.mark.parametrize("way", WAYS)
def test_a_speck_in_every_frame_is_inner_to_each(run, inputs, way):
    speck = np.asarray(Image.open("speck.png"))
    np.save("a.npy", np.where(speck, 9999, np.stack([SCENE] * 5)))
    line = f"inpaint a.npy --mask speck.png --inner-only -m harmonic {way}"
    assert "--inner-only leaves nothing" in run(line).err
    run(f"{line} --slicewise")
    assert np.load("o.npy").max() < 255


@pytest.mark.parametrize(("name", "kind"), [("radar", "speckle"), ("photons", "poisson"), ("white", "poisson")])
def test_a_sigma_in_the_files_units_under_a_transform_draws_a_warning(run, inputs, name, kind):
    line = f"denoise {name}.npy --noise {kind} -q"
    assert "--sigma" in run(f"{line} --sigma {rms(np.load(f'{name}.npy'), SCENE)}").err
    assert "--sigma" not in run(f"{line} --sigma {run(f'{line} --json').row['sigma']}").err


def test_impulses_are_found_before_stripes_move_them(rng):
    banded = (rng.normal(SCENE, 4) + rng.normal(0, 8, SCENE.shape[1])).clip(1, 254).round()
    dusty = np.where(rng.random(SCENE.shape) < 0.1, rng.choice([0, 255], SCENE.shape), banded)
    both = tvrestore.denoise(dusty, noise="impulse", stripes="columns").image
    assert rms(both, SCENE) < 1.5 * rms(tvrestore.denoise(banded, stripes="columns").image, SCENE)


def test_an_estimated_ranking_warns_unless_the_noise_is_white(run, inputs):
    assert "--reference" in run("compare radar.npy -m rof -q").err
    assert "--reference" in run("compare white.npy -m rof:noise=rician -q").err
    assert not run("compare white.npy -m rof -q").err


@pytest.mark.parametrize("shape", [(9,), (2, 7)])
def test_ssim_is_scikit_images_whole_and_in_tiles(run, rng, shape):
    clean = SCENE[:64, :64] + rng.normal(0, 3, (*shape, 1, 1))
    np.save("clean.npy", clean)
    np.save("a.npy", rng.normal(clean, 10))
    for way in WAYS:
        row = run(f"denoise a.npy -m rof -p weight=5 --channel-axis none --reference clean.npy --json {way}").row
        pairs = zip(*(one.reshape(-1, *clean.shape[-3:]) for one in (np.load("o.npy"), clean)))
        expected = np.mean([metrics.structural_similarity(*pair, data_range=np.ptp(clean)) for pair in pairs])
        assert row["ssim"] == pytest.approx(expected, abs=1e-9)


def test_a_jpeg_is_scored_as_it_is_stored(run):
    Image.fromarray(SCENE.astype("u1")).save("a.png")
    row = run("denoise a.png -o o.jpg --quality 10 --reference a.png --json").row
    assert row["psnr"] == pytest.approx(psnr(np.asarray(Image.open("o.jpg"), float), SCENE // 1))


def store(name, side, chunk):
    Path(name).mkdir()
    header = {"zarr_format": 2, "shape": [side, side], "chunks": [chunk, chunk], "dtype": "<f4", "order": "C"}
    Path(name, ".zarray").write_text(json.dumps(header | {"compressor": None, "filters": None, "fill_value": 0}))


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("denoise vast.zarr -o o.tif", 1, "GB of disk"),
        ("denoise cut.zarr -o o.tif", 1, "damaged or truncated"),
        ("deblur white.npy --psf gaussian:1e308", 2, "wider than any image"),
        ("deblur white.npy --psf disc:1e300", 2, "wider than any image"),
        (f"inpaint white.npy --mask speck.png --grow {10**23}", 1, "lower --grow"),
        ("inpaint white.npy --mask speck.png --grow 70 -m harmonic", 0, "--grow made it so"),
        ("reconstruct absent.laz -o o.tif", 1, "cannot read it"),
        ("compare points.csv --size 900000 900000 --reference scene.npy", 1, "a grid of 900,000×900,000"),
        ("compare white.npy --labels", 2, "--labels is for comparing inpaint"),
        ("deblur white.npy --psf gaussian:1 -m richardson-lucy --strength 3", 0, "--strength has no effect"),
        ("reconstruct points.csv -o o.tif --mask absent.png", 0, "--mask has no effect"),
        ("reconstruct points.csv -o o.tif --invert-mask", 0, "--invert-mask has no effect"),
        ("reconstruct points.csv -o o.tif --classes 2", 0, "--classes has no effect"),
        ("reconstruct points.csv -o o.tif --min 500", 0, "100% of the heights lie below --min"),
        ("inpaint white.npy --mask speck.png --mask-tolerance 9", 0, "--mask-tolerance has no effect"),
        ("denoise white.npy -p weight=9", 0, "add -m nonlocal-tv-stokes"),
    ],
)
def test_refusals_and_idle_options_name_their_cause(run, inputs, line, status, message):
    store("vast.zarr", 3_000_000, 1000)
    with open("vast.zarr/0.0", "wb") as chunk:  # a store that is wholly empty is refused sooner
        chunk.truncate(10**8)
    store("cut.zarr", 64, 64)
    Path("cut.zarr/0.0").write_bytes(bytes(100))
    assert message in run(line, status=status).err


def test_a_saved_winner_runs_without_a_warning(run, inputs):
    run("compare white.npy --reference scene.npy -m rof:strength=0.7 --save-config won.toml")
    assert not run("denoise white.npy --config won.toml -q").err


def test_the_report_is_written_though_nobody_reads_the_table(inputs):
    line = ["compare", "white.npy", "--reference", "scene.npy", "-m", "rof", "--report", "r.html"]
    with subprocess.Popen([sys.executable, "-m", "tvrestore", *line], stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert Path("r.html").exists()


def test_compare_passes_on_noise_mosaics_labels_and_wrap(run, inputs):
    flags = "--reference scene.npy --json"
    params = run(f"compare photons.npy -m rof --noise poisson --bayer RGGB {flags}").row["params"]
    assert (params["noise"], params["bayer"]) == ("poisson", "RGGB")
    params = run(f"compare scene.npy -m harmonic --mask speck.png --labels --wrap {flags}").row["params"]
    assert (params["labels"], params["wrap"]) == (True, True)


def test_deblurs_residual_is_the_input_less_the_output(run, inputs):
    run("deblur white.npy --psf gaussian:1 -m wiener -o o.npy --residual r.npy")
    np.testing.assert_allclose(np.load("r.npy"), np.load("white.npy") - np.load("o.npy"), atol=1e-6)


def test_a_folder_names_what_it_passes_over(run):
    Path("card").mkdir()
    for name in ("a.png", "a.denoised.png", "b.deblurred.png"):
        Image.fromarray(SCENE.astype("u1")).save(f"card/{name}")
    Path("card/clip.mp4").touch()
    said = run("denoise card -o done -q").err
    assert "clip.mp4" in said
    assert "b.deblurred.png" in said
    assert "a.denoised.png" not in said


def test_a_resumed_folder_keeps_its_figures_and_names_stale_outputs(run, rng):
    Path("scans").mkdir()
    for name in "ab":
        tifffile.imwrite(f"scans/{name}.tif", np.float32(rng.normal(SCENE, 9)))
    line = "denoise scans -o done --skip-existing --summary runs.csv -q"
    run(line)
    first = list(csv.DictReader(Path("runs.csv").read_text().splitlines()))
    os.utime("scans/a.tif", (4e9, 4e9))
    said = run(line.replace("-o done", f"-o {Path.cwd()}/done")).err
    assert "scans/a.tif has changed" in said
    assert "b.tif" not in said
    second = list(csv.DictReader(Path("runs.csv").read_text().splitlines()))
    assert second == [row | {"skipped": "true", "output": str(Path(row["output"]).absolute())} for row in first]


@pytest.mark.parametrize(
    ("typed", "filled"),
    [
        ("t,v,w\n0,0,9\n1,,9\n2,4,9\n3,NA,9\n4,8,9\n", "t,v,w\n0,0,9\n1,2,9\n2,4,9\n3,6,9\n4,8,9\n"),
        ("t;v\r\n0;0,5\r\n1\r\n2;4,5\r\n3;6,5\r\n", "t;v\r\n0;0,5\r\n1;2,5\r\n2;4,5\r\n3;6,5\r\n"),
    ],
)
def test_inpaint_fills_a_tables_gaps_and_leaves_the_rest_as_typed(run, typed, filled):
    Path("a.csv").write_bytes(typed.encode())
    run("inpaint a.csv -o o.csv -m harmonic")
    assert Path("o.csv").read_bytes().decode() == filled


def film(name, frames):
    with av.open(name, "w") as file:
        video = file.add_stream("ffv1", 25, height=frames.shape[1], width=frames.shape[2], pix_fmt="yuv420p")
        for frame in frames:
            file.mux(video.encode(av.VideoFrame.from_ndarray(frame.astype("u1"), "rgb24")))
        file.mux(video.encode())
    return frames_of(name)


def frames_of(name):
    with av.open(name) as file:
        return np.stack([frame.to_ndarray() for frame in file.decode(video=0)]).astype(float)


def test_a_logo_is_filled_and_a_blur_undone_in_every_frame(run):
    pan = np.stack([data.astronaut()[60:140, 170 + k : 270 + k] for k in range(4)])
    clean = film("clean.mkv", pan)
    logo = np.pad(np.ones((5, 9), bool), [(31, 44), (41, 50)])
    Image.fromarray(logo).save("logo.png")
    marked = film("logo.mkv", np.where(logo[..., None], (255, 0, 255), pan))
    assert run("inpaint logo.mkv --mask logo.png --grow 2 -o o.mkv --json").row["frames"] == 4
    for filled, before, truth in zip(frames_of("o.mkv"), marked, clean):
        assert rms(filled, truth) < 0.3 * rms(before, truth)
    assert "--mask" in run("inpaint logo.mkv -o o.mkv", status=1).err

    soft = film("soft.mkv", ndimage.gaussian_filter(pan * 1.0, 1.3, axes=(1, 2)).round())
    row = run("deblur soft.mkv --psf gaussian:1.3 -o o.mkv --json").row
    for sharp, before, truth in zip(frames_of("o.mkv"), soft, clean):
        alone = tvrestore.deblur(before[:80], method=row["method"], sigma=row["sigma"], **row["params"]).image
        assert rms(sharp[:80], alone) < 0.5
        assert rms(sharp[:80], truth[:80]) < rms(before[:80], truth[:80])
        np.testing.assert_array_equal(sharp[80:], before[80:])  # chroma


def test_the_command_and_the_function_leave_out_the_same_blunders(run, rng):
    places = rng.uniform(0, 400, (300, 2)) * [1, 0.25]
    heights = 30 * np.sin(places[:, 0] / 40) + places[:, 1] + rng.normal(0, 1, 300)
    heights[:12] += rng.uniform(25, 90, 12)  # some are just wild enough, and some are not
    for name, part in (("a.csv", np.s_[:15]), ("b.csv", np.s_[15:])):
        np.savetxt(name, np.column_stack([places, heights])[part], delimiter=",")
    row = run("reconstruct a.csv b.csv --bounds 0 0 300 100 --size 30 100 -o o.npy --json").row
    points = np.column_stack([99.5 - places[:, 1], places[:, 0] / 10 - 0.5, heights])
    result = tvrestore.reconstruct((100, 30), points, spacing=(1, 10))
    assert 0 < len(row["blunders"]) < 12
    assert [height for *_, height in row["blunders"]] == [height for *_, height in result.details["blunders"]]
