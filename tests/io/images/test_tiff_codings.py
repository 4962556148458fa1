"""A bilevel page stays in Group 4, and a palette of greys stays grey."""

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence
from samples import SAME, speckled

PAGE = speckled(128, (300, 413), spread=9) > 131


def pages(name):
    with Image.open(name) as image:
        return [(page.info["compression"], np.asarray(page)) for page in ImageSequence.Iterator(image)]


@pytest.mark.parametrize("way", ["", "--memory 1MB"])
@pytest.mark.parametrize(
    ("compression", "photometric", "count"), [("group4", 0, 1), ("group4", 1, 3), ("group3", 0, 1)]
)
def test_group_4_stays(run, way, compression, photometric, count):
    given = [np.roll(PAGE, k) for k in range(count)]
    first, *rest = map(Image.fromarray, given)
    first.save("a.tif", compression=compression, tiffinfo={262: photometric}, save_all=True, append_images=rest)
    run(f"denoise a.tif -o o.tif {SAME} {way}")
    compressions, found = zip(*pages("o.tif"))
    assert set(compressions) == {"group4"}
    assert np.array_equal(found, given)
    assert np.array_equal(tifffile.imread("o.tif"), tifffile.imread("a.tif"))


def test_a_page_that_is_no_longer_bilevel_is_deflated(run):
    Image.fromarray(PAGE).save("a.tif", compression="group4")
    run(f"denoise a.tif -o o.tif {SAME} --dtype uint16")
    assert np.array_equal(tifffile.imread("o.tif"), PAGE * 65535)


@pytest.mark.parametrize("way", ["", "--memory 1MB"])
def test_a_palette_of_greys(run, way):
    codes = speckled(40, PAGE.shape)
    tifffile.imwrite("a.tif", codes, colormap=np.tile(257 * np.arange(255, -1, -1, dtype="u2"), (3, 1)))
    run(f"denoise a.tif -o o.tif {SAME} {way}")
    with Image.open("o.tif") as image:
        assert image.mode == "L"
        assert np.array_equal(image, 255 - codes)
