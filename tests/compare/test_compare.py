"""The compare command, its metrics, and its report in a real browser."""

import csv
import io
import os
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage import data, metrics

NAUGHTY = "<img src=x onerror=alert(1)>$x_$.png"


@pytest.fixture
def photo(run, camera):
    Image.fromarray(camera.astype(np.uint8)).save("clean.png")
    run("degrade clean.png -o noisy.png --sigma 20")


def test_ranking_csv_failures_and_repeat_commands(run, photo):
    entries = "-m tikhonov -m tv-stokes:solver=dual,delta=15,weight=18 -m gradient-fit:order=3"
    entries += " -m skimage-tv -m oriented-tv-stokes"
    outcome = run(f"compare noisy.png --reference clean.png {entries} --json --csv t.csv --figure f.png", status=1)
    *good, failed = outcome.rows
    assert "order=3" in failed["error"]
    assert [row["rank"] for row in good] == [1, 2, 3, 4]
    assert good[0]["method"] == "oriented-tv-stokes"
    assert [row["psnr"] for row in good] == sorted((row["psnr"] for row in good), reverse=True)
    assert [row["label"] for row in csv.DictReader(io.StringIO(Path("t.csv").read_text()))] == [
        row["label"] for row in outcome.rows
    ]
    assert Image.open("f.png").width > 1000
    assert {row["kind"] for row in good} == {"method", "baseline"}
    for row in (row for row in good if row["kind"] == "method"):
        again = run("", *shlex.split(row["command"])[1:], "--reference", "clean.png", "--json").row
        assert (again["psnr"], again["solver"]) == (pytest.approx(row["psnr"], abs=1e-3), row["solver"])


@pytest.mark.parametrize(("dtype", "factor"), [("uint8", 1), ("uint16", 257), ("float32", 0.01)])
def test_metrics_agree_with_scikit_image(run, astronaut, rng, dtype, factor):
    clean, other = (
        (factor * np.clip(astronaut + rng.normal(0, s, astronaut.shape), 0, 255)).astype(dtype) for s in (0, 9)
    )
    tifffile.imwrite("a.tif", clean, photometric="rgb")
    tifffile.imwrite("b.tif", other, photometric="rgb")
    same, row = run("compare b.tif --reference a.tif --result b.tif --result a.tif --json").rows
    peak = np.ptp(clean) if dtype == "float32" else 255 * factor
    assert row["psnr"] == pytest.approx(metrics.peak_signal_noise_ratio(clean, other, data_range=peak), abs=1e-4)
    assert row["ssim"] == pytest.approx(
        metrics.structural_similarity(clean, other, data_range=peak, channel_axis=2), abs=1e-5
    )
    assert (same["psnr"], same["ssim"]) == (None, 1)
    assert "seconds" not in row


def test_sure_stands_in_for_a_reference(run, photo):
    entries = "-m rof:weight=3 -m rof:weight=15 -m rof:weight=90 -m skimage-nl-means"
    assert "an estimate" in run(f"compare noisy.png {entries} --figure f.png").out
    estimated, true = (run(f"compare noisy.png {entries} --json {more}").rows for more in ("", "--reference clean.png"))
    assert [row["label"] for row in estimated][-2:] == [row["label"] for row in true][-2:]
    assert estimated[0]["estimated_psnr"] == pytest.approx(true[0]["psnr"], abs=2.5)
    assert "psnr" not in estimated[0]


def test_sure_ranks_a_clipped_photograph(run, rng):
    clean = data.astronaut()[256:, 256:]  # much of it is black
    Image.fromarray(clean).save("clean.png")
    Image.fromarray(rng.normal(clean, 30).round().clip(0, 255).astype(np.uint8)).save("a.png")
    entries = "-m rof:strength=0.4 -m rof -m oriented-tv-stokes --json"
    estimated, true = (run(f"compare a.png {entries} {more}").rows for more in ("", "--reference clean.png"))
    assert [row["label"] for row in estimated] == [row["label"] for row in true]
    assert len({row["estimated_psnr"] for row in estimated}) == 3


@pytest.mark.parametrize(
    ("flags", "message"),
    [("-m rof,tgv", "-m rof -m tgv"), ("-p weight=2", "-m rof:weight"), ("--report r.png", "--figure")],
)
def test_slips(run, photo, flags, message):
    assert message in run(f"compare noisy.png {flags}", status=2).err


def test_sweep_and_saved_config(run, photo):
    rows = run(
        "compare noisy.png --reference clean.png -m rof --sweep weight=5:45:5 --plot s.png --json",
        "--save-config",
        "best.toml",
    ).rows
    assert sorted(row["params"]["weight"] for row in rows) == [5, 15, 25, 35, 45]
    assert Path("s.png").exists()
    again = run("denoise noisy.png --config best.toml --reference clean.png --json").row
    assert again["params"] == rows[0]["params"]
    assert again["psnr"] == rows[0]["psnr"]


def test_a_folder_gives_rows_and_means(run, photo, astronaut):
    Path("in").mkdir()
    shutil.copy("clean.png", "in/a.png")
    Image.fromarray(astronaut[:64, :64].astype(np.uint8)).save("in/b.png")
    rows = run("compare in --add-noise 25 --seed 3 -m rof --baselines --json --report r.html").rows
    own = [row for row in rows if row["label"] == "rof"]
    assert own[2]["mean"]
    assert own[2]["psnr"] == pytest.approx((own[0]["psnr"] + own[1]["psnr"]) / 2)
    assert len(rows) == 9
    assert all(row["psnr"] > row["input_psnr"] + 3 for row in rows[:6])


def test_fills_and_surfaces(run, photo):
    run("degrade clean.png -o a.png --scratches 0.05 --mask m.png")
    rows = run("compare a.png --mask m.png --reference clean.png --baselines --json --report r.html").rows
    share = np.asarray(Image.open("m.png")).mean() / 255
    assert len(rows) == 7
    assert all(row["hole_psnr"] == pytest.approx(row["psnr"] + 10 * np.log10(share)) for row in rows)
    assert "--reference" in run("compare a.png --mask m.png", status=1).err
    np.save("dem.npy", 100 - 3 * np.hypot(*np.mgrid[-15:16, -15:16]))
    run("degrade dem.npy -o lines.geojson --contours 15")
    rows = run("compare lines.geojson --reference dem.npy --json --figure f.png --report r.html").rows
    assert len(rows) == 3
    assert rows[0]["rmse"] <= rows[1]["rmse"] <= rows[2]["rmse"] < 3


@pytest.mark.parametrize(
    "flags",
    [
        "-m rofl",
        "-m rof:wieght=1",
        "-m rof:weight",
        "--sweep weight=1:2",
        "--csv noisy.png",
        "--add-noise 5 --reference clean.png",
    ],
)
def test_wrong_usage(run, photo, flags):
    assert run(f"compare noisy.png {flags}", status=2).out == ""


@pytest.mark.skipif(
    not (shutil.which("chromium") and shutil.which("chromedriver")), reason="chromium and chromedriver are not on PATH"
)
def test_the_report_in_a_browser(run, photo, tmp_path):
    from selenium import webdriver
    from selenium.webdriver.common.keys import Keys

    shutil.copy("noisy.png", NAUGHTY)
    run(
        "compare --reference clean.png -m rof -m tikhonov -m llt --report r.html --figure f.png --result",
        NAUGHTY,
        NAUGHTY,
    )
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    quiet = [
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
    ]
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in ["headless", f"user-data-dir={tmp_path / 'profile'}", *quiet, *["no-sandbox"] * is_root]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        browser.get((tmp_path / "r.html").as_uri())

        def find(selector):
            return browser.find_elements("css selector", selector)

        assert find("h1")[0].text == NAUGHTY
        find("#slider")[0].send_keys(Keys.RIGHT * 20)
        assert "30%" in find("#cover")[0].value_of_css_property("clip-path")
        find("#stage")[0].send_keys("++" + Keys.RIGHT)
        left, right = (image.value_of_css_property("transform") for image in find("#stage img"))
        assert left == right
        assert left.startswith("matrix(3")
        for descending in (False, True):
            find("th button")[2].send_keys(Keys.ENTER)
            scores = [float(cell.text) for cell in find("td:nth-child(3)")]
            assert len(scores) == 4
            assert scores == sorted(scores, reverse=descending)
        before = find("#right-image")[0].get_attribute("src")
        find("#kind")[0].send_keys("Level")
        assert find("#right-image")[0].get_attribute("src") != before
        assert len(find("svg")) == 2
        browser.execute_cdp_cmd(
            "Emulation.setDeviceMetricsOverride", {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
        )
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
        assert browser.get_log("browser") == []
