"""The command and the function, whole and in tiles, and a run and its replay from `params`, all agree."""

import contextlib
import io
import json
import tempfile
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import rms
from scipy import ndimage
from skimage import data

import tvrestore
from tvrestore import cli, registry
from tvrestore.io.tables.records import plain

SCENE = data.coffee()[100:230, 200:390] * 0.7 + 30
CORE_KEYS = {"input", "output", "method", "solver", "params", "sigma", "iterations", "converged", "seconds"}
TILE_KEYS = {"tiles", "resumed_tiles"}
LAYOUTS = st.sampled_from(["grey", "colour", "slices"])
SMALL = "--memory 1MB --jobs 1"
# These copy patches or grow curves, and a tile may choose others than the whole does.
MANY_MINIMA = {"exemplar", "patch-match", "cahn-hilliard", "mumford-shah", "elastica", "cdd", "joint-interpolation"}


@dataclass
class Case:
    """`options` are keywords of the function. `shaping` holds flags that only the command has."""

    task: str
    image: np.ndarray
    options: dict
    shaping: str = ""
    clean: np.ndarray = field(default=None, repr=False)

    def __repr__(self):
        return f"{self.task} {self.image.shape} {self.options} {self.shaping}"


def scene(layout):
    if layout == "slices":
        return np.stack([SCENE[k : k + 60, :, 1] for k in range(5)]), {"slicewise": True}
    return SCENE if layout == "colour" else SCENE[..., 1], {}


def denoising(layout, method=None, noise=None, stripes=None, strength=None):
    clean, options = scene(layout)
    rng = np.random.default_rng(0)
    noisy = rng.normal(clean, 12) if noise in ("gaussian", "varying") else 2.0 * rng.poisson(clean / 2)
    options |= {"method": method, "noise": noise, "stripes": stripes, "strength": strength}
    return Case("denoise", np.float32(noisy), options, clean=clean)


def deblurring(layout, method=None, psf="gaussian:1", noise=None):
    clean, options = scene(layout)
    soft = ndimage.gaussian_filter(clean, 1, axes=(1, 2) if layout == "slices" else (0, 1))
    options |= {"method": method, "psf": psf, "noise": noise}
    return Case("deblur", np.float32(np.random.default_rng(0).normal(soft, 2)), options, clean=clean)


def inpainting(layout, method=None, wrap=False, labels=False, shaping=""):
    clean, options = scene(layout)
    clean = clean // 60 if labels else clean
    holed = np.float32(clean)
    plane = holed[2] if layout == "slices" else holed
    plane[20:25, :4] = plane[22:27, -3:] = plane[:5, 90:97] = plane[40:44, 30:160:9] = np.nan
    return Case("inpaint", holed, options | {"method": method, "wrap": wrap, "labels": labels}, shaping, clean)


def text(value):
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def flags(options):
    typed = {name: value for name, value in options.items() if value is not None and value is not False}
    return [f"--{name}" if value is True else f"--{name}={text(value)}" for name, value in typed.items()]


def command(case, *more):
    """The command's pixels and its JSON."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as printed:
        source, clean, output = (str(Path(folder, f"{name}.npy")) for name in ("in", "clean", "out"))
        np.save(source, case.image)
        np.save(clean, case.clean)
        line = [case.task, source, "-o", output, "--reference", clean, "--json", "-q", *case.shaping.split(), *more]
        assert cli.run(line) == 0, case
        return np.load(output), json.loads(printed.getvalue())


def function(case, **more):
    options = {name: value for name, value in case.options.items() if value is not None}
    with warnings.catch_warnings(action="ignore", category=tvrestore.NoiseWarning):
        return getattr(tvrestore, case.task)(case.image, **options | more)


def check_tiles(case, whole, row, *more):
    """Tiles may differ from the whole by a small share of what the task changed, or of the error that it left."""
    tiled, tiled_row = command(case, *flags(case.options), *SMALL.split(), *more)
    assert tiled_row["tiles"] > 1
    assert tiled_row["params"] == row["params"]
    assert tiled_row.keys() - TILE_KEYS == row.keys() - {"fills"}  # tiles would count a hole twice
    np.testing.assert_array_equal(np.isnan(tiled), np.isnan(whole))
    change = whole - (case.clean if case.task == "inpaint" else case.image)
    allowed = 1.5 if row["method"] in MANY_MINIMA else 0.15
    assert rms(np.nan_to_num(tiled - whole)) <= allowed * rms(np.nan_to_num(change)) + 1e-4
    assert tiled_row["ssim"] == pytest.approx(row["ssim"], abs=0.01)
    assert tiled_row["input_psnr"] == pytest.approx(row["input_psnr"])


def check(case):
    whole, row = command(case, *flags(case.options))
    assert not row.keys() & TILE_KEYS
    check_tiles(case, whole, row)

    layout = flags({"slicewise": case.options.get("slicewise"), "sigma": row["sigma"]})
    params = [f"-p{name}={text(value)}" for name, value in row["params"].items()]
    again, again_row = command(case, "-m", row["method"], "--solver", row["solver"], *layout, *params)
    np.testing.assert_allclose(again, whole, atol=2e-3)
    assert again_row["params"] == row["params"]

    if not case.shaping:
        result = function(case)
        np.testing.assert_array_equal(result.image, whole)
        assert plain(result.params) == row["params"]
        assert result.details.keys() - {"psf"} == {key for key in row if not key.endswith(("snr", "ssim"))} - CORE_KEYS
        assert function(case, memory="1MB", jobs=1).params == result.params


@settings(max_examples=10)
@given(
    st.builds(
        denoising,
        LAYOUTS,
        st.sampled_from([None, "rof"]),
        st.sampled_from([None, "gaussian", "poisson", "speckle", "rician", "varying", "camera"]),
        st.sampled_from([None, "rows"]),
        st.sampled_from([None, 1.3]),
    )
)
def test_denoise(case):
    check(case)


@settings(max_examples=5)
@given(
    st.builds(
        deblurring,
        LAYOUTS,
        st.sampled_from(["tv", "wiener", "richardson-lucy"]),
        st.sampled_from([None, "gaussian:1", "disc:2"]),
        st.sampled_from([None, "poisson"]),
    )
)
def test_deblur(case):
    check(case)


@settings(max_examples=14)
@given(
    st.builds(
        inpainting,
        LAYOUTS,
        st.sampled_from(["biharmonic", "harmonic"]),
        st.booleans(),
        st.booleans(),
        st.sampled_from(["", "--grow 2", "--inner-only", "--inner-only --grow 1"]),
    )
)
def test_inpaint(case):
    check(case)


@pytest.mark.parametrize(
    ("task", "method"), [(task, name) for task in ("denoise", "deblur", "inpaint") for name in registry.names(task)]
)
def test_every_method_works_in_tiles(task, method):
    case = {"denoise": denoising, "deblur": deblurring, "inpaint": inpainting}[task]("grey", method)
    if 2 not in registry.get(task, method).dims:
        case = Case(task, np.tile(case.image.ravel(), 2), case.options, clean=np.tile(case.clean.ravel(), 2))
    check_tiles(case, *command(case, *flags(case.options)))
