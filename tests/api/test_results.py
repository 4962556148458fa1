"""A result works where an array does, and a Python caller is told of arguments, never of flags."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
from skimage import metrics

import tvrestore
from tvrestore.jobs import flags

PACKAGE = Path(tvrestore.__file__).parent


def test_a_result_is_its_image(rng):
    result = tvrestore.denoise(noisy := rng.normal(size=(40, 50)))
    assert np.asarray(result) is result.image
    assert not np.shares_memory(np.array(result), result.image)
    assert np.asarray(result, np.float32).dtype == np.float32
    assert metrics.mean_squared_error(noisy, np.asarray(result)) == np.mean((noisy - result) ** 2)
    assert np.array_equal(tvrestore.denoise(result, "rof", weight=0).image, result.image)
    lines = repr(result).splitlines()
    assert "nonlocal-tv-stokes" in lines[0]
    assert "40×50" in lines[0]
    assert len(lines) <= 4
    assert max(map(len, lines)) < 110


def test_one_error_in_both_wordings(run):
    np.save("a.npy", volume := np.pad(np.full((2, 3, 4), np.nan), 2))
    with pytest.raises(tvrestore.InputError, match="`slicewise=True`, or"):
        tvrestore.inpaint(volume, method="elastica")
    assert "Use --slicewise, or" in run("inpaint a.npy -m elastica", status=1).err
    assert (
        flags.as_flags('`psf="disc:8"`, `max_iter`, `strength=1.5`, `a`')
        == "--psf disc:8, --max-iter, --strength 1.5, `a`"
    )


def raised_and_logged(path):
    """A module's strings, but for its docstrings."""
    tree = ast.parse(path.read_text("utf-8"))
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    constants = (node for node in ast.walk(tree) if isinstance(node, ast.Constant) and id(node) not in docstrings)
    return [node.value for node in constants if isinstance(node.value, str)]


@pytest.mark.parametrize("part", ["api", "tasks", "noise", "methods", "solvers", "operators"])
def test_numerical_code_names_no_flag(part):
    texts = [text for path in (PACKAGE / part).rglob("*.py") for text in raised_and_logged(path)]
    assert texts
    assert [text for text in texts if re.search(r"--[a-z]", text)] == []
