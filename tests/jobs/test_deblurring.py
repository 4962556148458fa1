"""The deblur command, and what degrade and compare do with a PSF."""

import numpy as np
import tifffile
from PIL import Image
from reference import rms
from skimage import data


def test_files_tiles_and_comparisons(run):
    Image.fromarray(data.astronaut()[:280, 100:400]).save("clean.png")
    run("degrade clean.png -o a.png --blur motion:7,20 --sigma 2")
    row = run("deblur a.png --psf motion:7,20 --psf-out psf.tif --reference clean.png --json --log log.csv").row
    assert row["output"] == "a.deblurred.png"
    assert row["psnr"] > row["input_psnr"] + 3
    tiled = run("deblur a.png --psf psf.tif -o t.png --memory 12MB --json").row
    assert tiled["tiles"] > 1
    assert tiled["params"]["psf"] == "psf.tif"
    assert abs(tifffile.imread("psf.tif").sum() - 1) < 1e-5
    assert rms(Image.open("t.png"), np.asarray(Image.open("a.deblurred.png"))) < 1
    assert "overwrite" in run("deblur a.png --psf psf.tif -o psf.tif", status=2).err
    assert "not a blur" in run("deblur a.png --psf gauss:2", status=2).err
    Image.fromarray(data.camera()[100:180, 200:280]).save("small.png")
    rows = run("compare small.png --psf gaussian:1.5 --add-noise 2 --json").rows
    assert rows[0]["kind"] == "method"
    assert {"skimage-wiener", "richardson-lucy"} <= {row["method"] for row in rows}
    for command in rows[0]["command"].split(" && "):
        run(command.removeprefix("tvrestore "))


def test_the_blur_that_is_found_is_said(run):
    np.save("clean.npy", data.camera()[:256, 100:356])
    run("degrade clean.npy -o a.npy --blur gaussian:1.5 --sigma 1")
    assert "found the blur gaussian:1." in run("deblur a.npy").err
