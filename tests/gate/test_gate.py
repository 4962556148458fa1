"""No restoration gets worse unnoticed. docs/quality-gate.md says how to use the gate."""

import manifest
import pictures
import pytest
import scores
from cases import GROUPS


@pytest.mark.parametrize("group", GROUPS)
def test_the_scores_are_those_stored(group):
    old = scores.read().get(group, {})
    new = scores.measure(group)
    assert not scores.faults(old, new), f"if this is meant, run 'make scores':\n{scores.table(group, old, new)}"


def test_every_stored_group_exists():
    assert set(scores.read()) == set(GROUPS)


def test_no_sample_was_fitted_on():
    fitted_on = {row["file"].split(".")[0] for row in manifest.rows("scikit-image")}
    assert "camera" in fitted_on
    assert not fitted_on & set(pictures.SAMPLES)


@pytest.mark.parametrize("group", ["white-grey", "white-colour", "camera"])
@pytest.mark.parametrize("options", [{"views": 0}, {"strength": 1.5}], ids=["no network", "too strong"])
def test_a_worse_denoiser_fails(group, options):
    faults = scores.faults(scores.read()[group], scores.measure(group, **options))
    assert any(fault.startswith("the mean fell") for fault in faults)


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        ({"a": 30.29, "b": 19.71}, []),
        ({"a": 29.96, "b": 19.96}, []),
        ({"a": 29.94, "b": 19.94}, ["the mean fell"]),
        ({"a": 30.29, "b": 19.69}, ["b fell"]),
        ({"a": 30.06, "b": 20.06}, ["the mean rose"]),
        ({"a": 30.0, "b": float("nan")}, ["b fell", "the mean fell"]),
        ({"a": 30.0, "b": 20.0, "c": 10.0}, ["c has no stored score"]),
        ({"a": 30.0}, ["b has a stored score, but is no case"]),
    ],
)
def test_the_limits(new, expected):
    assert [fault.split(" by ")[0] for fault in scores.faults({"a": 30.0, "b": 20.0}, new)] == expected


def test_writing_one_group_mends_it_and_keeps_the_others(tmp_path):
    path = tmp_path / "scores.txt"
    scores.write({"surfaces": {"points": 99.0}, "camera": {"grain": 1.0}, "gone": {"case": 1.0}}, path)
    assert scores.main(["surfaces"], path) == 1
    assert scores.main(["surfaces", "--write"], path) == 0
    assert scores.main(["surfaces"], path) == 0
    assert scores.read(path)["camera"] == {"grain": 1.0}
