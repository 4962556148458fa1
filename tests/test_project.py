"""The manual's commands, the examples, and the package's own structure."""

import ast
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest
import tifffile

import tvrestore

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A part may import those in later tiers, and no other.
TIERS = [{part} for part in "cli compare jobs report io api tasks tiling noise registry methods solvers".split()]
TIERS += [{"operators", "kernels", "fitted", "parameters", "metrics", "atomic"}]
TIERS += [{"errors", "result", "threads", "lazy"}]


@pytest.fixture
def inputs(run, monkeypatch):
    runpy.run_path(str(ROOT / "examples/make_inputs.py"))["main"](".", 96)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


EXTRAS = "pyogrio rasterio laspy netCDF4 xarray nibabel pydicom astropy mrcfile pillow_heif av dask distributed zarr"


def test_the_readme_runs_as_typed_in_a_fresh_copy(tmp_path):
    """This environment stands in for what pip would install, with the extras hidden."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    venv.create(home := tmp_path / ".venv", symlinks=True)
    (next(home.glob("lib/*/site-packages")) / "plain.pth").write_text(
        f"import sys; sys.path += {[str(ROOT), *sys.path]}; sys.modules.update(dict.fromkeys({EXTRAS.split()}))\n"
    )
    (home / "bin/tvrestore").write_text(f'#!/bin/sh\nexec "{home}/bin/python" -m tvrestore "$@"\n')
    (home / "bin/tvrestore").chmod(0o755)
    (home / "installed").touch()
    script = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL))
    bare = {name: value for name, value in os.environ.items() if name not in ("VENV", "MAKEFLAGS", "MAKEOVERRIDES")}
    done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=bare, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert {"restored.png", "sharp.png", "fixed.png", "surface.tif"} <= set(os.listdir(tmp_path / "out"))
    assert (tmp_path / "out/report.html").stat().st_size < 3e6


def write_what_needs_extras():
    import laspy
    import nibabel

    nibabel.save(nibabel.Nifti1Image(tifffile.imread("stack.tif").T, np.eye(4)), "head.nii.gz")
    cloud = laspy.create()
    cloud.x, cloud.y, cloud.z = np.loadtxt("points.csv", delimiter=",", skiprows=1).T
    cloud.write("tile.laz")


def test_an_output_given_as_an_input_stops_the_run(run, inputs):
    assert "-o out.png" in run("denoise noisy.png out.png", status=1).err
    assert not list(Path().glob("*.denoised.*"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual_runs_and_its_links_lead_somewhere(run, inputs, page):
    write_what_needs_extras()
    text = page.read_text("utf-8")
    assert all((page.parent / link).exists() for link in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text))
    for kind, block in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        if kind == "python":
            exec(block, {})
        for line in re.findall(r"^tvrestore .*", block, re.MULTILINE):
            if set("<|") & set(line):
                subprocess.run(line, shell=True, check=True, capture_output=True)
            else:
                run("", *shlex.split(line, comments=True)[1:])


def test_the_methods_page_is_current(capsys):
    runpy.run_path(str(ROOT / "docs/make_methods.py"))
    assert capsys.readouterr().out == (ROOT / "docs/methods.md").read_text("utf-8"), "run 'make docs'"


def test_the_pipeline_and_the_batch_script(inputs):
    make = ["make", "-f", ROOT / "examples/Makefile"]
    assert [subprocess.run([*make, *more], capture_output=True).returncode for more in (["-q"], [], ["-q"])] == [
        1,
        0,
        0,
    ]
    subprocess.run([ROOT / "examples/batch.sh", "scans", "done"], check=True, capture_output=True)
    assert sorted(os.listdir("done")) == ["a.png", "b.tif", "summary.csv"]


def test_a_paper_experiment_runs(tmp_path):
    script = [sys.executable, ROOT / "examples/papers/run.py", tmp_path, "dss_spline"]
    assert b"knots" in subprocess.run(script, check=True, capture_output=True).stdout
    assert (tmp_path / "dss_spline.png").exists()


def test_imports_point_one_way():
    tier, package, seen = (
        {part: k for k, parts in enumerate(TIERS) for part in parts},
        Path(tvrestore.__file__).parent,
        set(),
    )
    for path in package.rglob("*.py"):
        here = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(here) and here[0] in tier:
                seen |= {
                    (here[0], name.split(".")[0])
                    for name in ([node.module] if node.module else [a.name for a in node.names])
                }
    assert ("cli", "jobs") in seen and {path.stem for path in package.glob("[!_]*")} - {"configs", "py"} == set(tier)
    assert [(a, b) for a, b in seen if b != "__version__" and a != b and tier[b] <= tier[a]] == []


def test_everything_public_is_documented():
    manual = (ROOT / "docs/python.md").read_text("utf-8")
    assert [
        name for name in tvrestore.__all__ if f"`{name}" not in manual or not getattr(tvrestore, name).__doc__
    ] == []
