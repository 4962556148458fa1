"""The shipped weights against their record, and the parts of `fitting/` that need no PyTorch."""

import shutil
from functools import partial
from pathlib import Path

import correction_examples
import fingerprints
import manifest
import noise_examples
import numpy as np
import pytest
import records
import scenes
from pool import Pool

import tvrestore
from tvrestore import fitted
from tvrestore.noise import windows

CARD = (Path(__file__).parents[2] / "docs/weights.md").read_text("utf-8")
NETWORKS = list(fitted.LAYER_NAMES)


def is_fitted_behind_these_steps(network, prefix, folder=records.SHIPPED):
    stored = records.fingerprint(network, prefix, folder)
    return fingerprints.distance(stored, fingerprints.of(network)) < fingerprints.TOLERANCE


@pytest.mark.parametrize("network", NETWORKS)
def test_the_steps_before_a_network_have_not_changed(network):
    prefix = records.ACCEPTED if records.fingerprint(network, records.ACCEPTED) else records.FITTED
    assert is_fitted_behind_these_steps(network, prefix), "its inputs have changed; docs/weights.md says what to do"


@pytest.mark.parametrize("network", NETWORKS)
def test_the_card_is_current(network):
    size = sum(array.size for layer in fitted.layers(network) for array in layer)
    is_as_fitted = is_fitted_behind_these_steps(network, records.FITTED)
    inputs = "as fitted" if is_as_fitted else "[changed](#limits)"
    assert f"| `{network}` | {size:,} | {inputs} | `{records.digest(network)}` |" in CARD


@pytest.mark.parametrize("change", [{"search": 15}, {"strength": 1.02}, {"steering": 2}])
def test_a_small_change_before_the_correction_is_noticed(change, monkeypatch):
    before = fingerprints.of_correction()
    monkeypatch.setattr(tvrestore, "denoise", partial(tvrestore.denoise, **change))
    assert fingerprints.distance(before, fingerprints.of_correction()) > fingerprints.TOLERANCE


def test_a_change_to_one_feature_of_the_reader_is_noticed(monkeypatch):
    monkeypatch.setattr(windows, "HINTS", windows.HINTS[::-1])
    assert not is_fitted_behind_these_steps("noise-reader", records.FITTED)


def test_accepting_keeps_the_weights_and_the_fingerprint_of_the_fit(tmp_path, monkeypatch):
    shutil.copy(records.SHIPPED / "noise-reader.npz", tmp_path)
    monkeypatch.setattr(windows, "HINTS", windows.HINTS[::-1])
    records.accept("noise-reader", tmp_path)
    assert is_fitted_behind_these_steps("noise-reader", records.ACCEPTED, tmp_path)
    assert not is_fitted_behind_these_steps("noise-reader", records.FITTED, tmp_path)
    assert records.digest("noise-reader", tmp_path) == records.digest("noise-reader")


def test_layers_are_read_by_name(tmp_path):
    with np.load(records.SHIPPED / "correction-small.npz") as stored:
        np.savez(tmp_path / "correction-small.npz", **dict(sorted(stored.items())))
    assert records.digest("correction-small", tmp_path) == records.digest("correction-small")


def test_the_manifest_lists_the_samples_that_are_fitted_on():
    assert {row["name"] for row in manifest.rows("scikit-image")} == {*scenes.PHOTOGRAPHS, *scenes.OTHERS}
    manifest.verify_samples()


def test_photographs_are_found_by_content_and_an_altered_one_is_refused(tmp_path, monkeypatch):
    (photograph := tmp_path / "renamed.png").write_bytes(b"listed")
    (tmp_path / "other.png").write_bytes(b"not listed")
    monkeypatch.setattr(manifest, "PATH", tmp_path / "manifest.csv")
    digest = manifest.sha256(photograph)
    manifest.PATH.write_text(f"collection,file,sha256\nGB82,baby.png,{digest}\nscikit-image,camera.png,{digest}\n")
    assert manifest.photographs(tmp_path) == [photograph]
    photograph.write_bytes(b"altered")
    with pytest.raises(manifest.DataError, match=r"baby\.png.*github"):
        manifest.photographs(tmp_path)
    with pytest.raises(manifest.DataError, match=r"camera\.png"):
        manifest.verify_samples()


@pytest.mark.filterwarnings("ignore")
def test_examples_can_be_made_and_have_the_networks_inputs(rng):
    pool = Pool(("camera",), [np.float32(np.moveaxis(scenes.texture(rng, 256), -1, 0) / 255)])
    found = [correction_examples.example(pool, rng) for _ in range(6)]
    inputs = max(len(example[0]) for example in found if example)
    assert inputs == fitted.layers("correction-small")[1][0].shape[1]
    example = next(noise_examples.examples(pool, 64, rng))
    assert example["features"].shape[1] == len(fingerprints.of_noise_reader()["grey.features"])
