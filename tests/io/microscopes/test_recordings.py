"""Each scene, channel and time step of a microscope's file means in the output what it meant there."""

from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from recordings import czi, lif, lsm, planes
from samples import SAME, speckled

STACK = speckled(900, (6, 12, 16), "u2", 50)


def converted(run, name, more=""):
    """The output's axes, samples and description, and the warnings."""
    said = run(f"denoise {name} -o o.ome.tif {SAME} {more}").err
    with tifffile.TiffFile("o.ome.tif") as file:
        return file.series[0].axes, file.asarray(), ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels"), said


def names(pixels):
    return [channel.get("Name") for channel in pixels.iterfind("{*}Channel")]


def test_each_scene_has_its_own_indices(run):
    blocks = [(STACK[z], {"S": 0, "Z": z, "C": 0}) for z in range(6)]
    blocks += [(STACK[z], {"S": 1, "X": -90, "Z": z + 4, "C": 1}) for z in range(3)]
    czi(blocks, '<Channels><Channel Name="DAPI"/><Channel Name="GFP"/></Channels>')
    axes, samples, pixels, said = converted(run, "a.czi", "--variable 1")
    assert (axes, names(pixels)) == ("ZYX", ["GFP"])
    assert np.array_equal(samples, STACK[:3])
    assert "warning" not in said


def test_planes_that_were_never_recorded_are_counted(run):
    czi(planes(STACK.reshape(2, 3, 12, 16), "TZ")[:-1])
    assert "1 of its 6 planes" in converted(run, "a.czi")[3]


def test_a_mosaic_is_joined_without_its_pyramid(run):
    czi([(STACK[1], {"X": 12, "M": 1}), (STACK[0], {"X": 0, "M": 0}), (STACK[2], {"X": 0}, 2)])
    assert np.array_equal(converted(run, "a.czi")[1], np.hstack([STACK[0, :, :12], STACK[1]]))


def test_tiles_in_one_place_do_not_hide_each_other(run):
    czi(planes(STACK, "M"))
    axes, samples, _, _ = converted(run, "a.czi")
    assert axes == "RYX"
    assert np.array_equal(samples, STACK)


def test_pixels_that_are_stored_coarser_keep_their_size(run):
    czi([(STACK[0], {}, 2)])
    _, samples, pixels, _ = converted(run, "a.czi")
    assert np.array_equal(samples, STACK[0])
    assert float(pixels.get("PhysicalSizeX")) == 0.2


@pytest.mark.parametrize("way", ["offsets", "stamps"])
@pytest.mark.parametrize("last", [15, 60])
def test_time_steps_that_are_listed(run, way, last):
    times = [0, 3, 6, 9, 12, last]
    offsets = f"<T><Positions><List><Offsets>{' '.join(map(str, times))}</Offsets></List></Positions></T>"
    czi(planes(STACK, "T"), **{"dimensions": offsets} if way == "offsets" else {"stamps": times})
    _, _, pixels, said = converted(run, "a.czi")
    assert float(pixels.get("TimeIncrement")) == 3
    assert ("uneven times" in said) == (last == 60)


def test_several_rgb_channels(run):
    stack = speckled((30, 90, 150), (2, 4, 5, 12, 16, 3))
    czi(planes(stack, "TZC"), f"<Channels>{''.join(f'<Channel Name={str(k)!r}/>' for k in range(5))}</Channels>")
    axes, samples, pixels, _ = converted(run, "a.czi")
    assert (axes, names(pixels)) == ("TCZYXS", list("01234"))
    assert np.array_equal(samples, stack.swapaxes(1, 2))


@pytest.mark.parametrize("name", ["a.czi", "a.lif"])
def test_two_channels_of_bytes_without_names_stay_two(run, name):
    stack = speckled(90, (2, 12, 16))
    czi(planes(stack, "C"))
    lif(np.moveaxis(stack, 0, -1).copy(), "YXC")
    axes, samples, pixels, _ = converted(run, name)
    assert (axes, len(names(pixels))) == ("CYX", 2)
    assert np.array_equal(samples, stack)


def test_a_line_scan_keeps_its_time(run):
    lif(STACK[0], "TX")
    _, samples, pixels, _ = converted(run, "a.lif")
    assert [pixels.get(key) for key in ("SizeT", "SizeY", "TimeIncrement")] == ["12", "1", "2.5"]
    assert np.array_equal(samples.squeeze(), STACK[0])


@pytest.mark.parametrize("way", ["", "--memory 1MB"])
@pytest.mark.parametrize("positions", [1, 2])
def test_lsm(run, positions, way):
    stack = speckled(90, (positions, 3, 4, 2, 60, 70))
    lsm(stack)
    axes, samples, pixels, _ = converted(run, "a.lsm", way)
    assert axes == ("TZCYX" if positions == 1 else "TQCZYX")
    assert np.array_equal(samples, stack[0] if positions == 1 else stack.transpose(1, 0, 3, 2, 4, 5))
    steps = [float(pixels.get(key)) for key in ("PhysicalSizeX", "PhysicalSizeY", "PhysicalSizeZ", "TimeIncrement")]
    assert steps == [0.1, 0.2, 0.5, 2.5]
