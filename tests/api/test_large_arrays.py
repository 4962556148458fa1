"""`memory=` and `out=`."""

import numpy as np
import pytest
import zarr
from reference import rms
from skimage import data

import tvrestore


def test_a_memory_map_is_denoised_into_zarr(tmp_path, rng):
    np.save(tmp_path / "a.npy", rng.normal(data.astronaut()[:300, :260], 15).astype("f4"))
    source = np.load(tmp_path / "a.npy", "r")
    out = zarr.create_array(tmp_path / "o.zarr", shape=source.shape, dtype="f4", chunks=(100, 100, 3))
    result, whole = tvrestore.denoise(source, memory="10MB", out=out), tvrestore.denoise(source)
    assert result.image is out
    assert result.details["tiles"] > 1
    assert result.params == whole.params
    assert rms(out[...], whole.image) < 0.3
    for wrong in (np.load(tmp_path / "a.npy", "r+"), np.empty((3, 3))):
        with pytest.raises(tvrestore.InputError, match="out must"):
            tvrestore.denoise(source, out=wrong)


@pytest.mark.parametrize("masked", [False, True])
def test_zarr_is_inpainted_in_tiles(tmp_path, masked):
    image, hole = data.camera()[:300, :300].astype("f4"), np.zeros((300, 300), bool)
    hole[20:280:50] = True
    source = zarr.create_array(tmp_path / "a.zarr", data=np.where(hole, 0 if masked else np.nan, image))
    result = tvrestore.inpaint(source, hole if masked else None, "biharmonic", memory=4_000_000)
    assert result.details["tiles"] > 1
    np.testing.assert_allclose(result.image, tvrestore.inpaint(image, hole, "biharmonic").image, atol=0.05)
