import struct
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import nd2
import numpy as np
import pytest
import tifffile
from judges import meaning
from samples import SAME, speckled

STACK = speckled(900, (3, 5, 2, 12, 16), "u2", 50)  # time, depth, channels, rows and columns
NAMES = ["DAPI", "GFP & <red> µ"]


def check(name, names=NAMES, stack=STACK):
    with tifffile.TiffFile(name) as file:
        assert file.series[0].axes == "TZCYX"
        assert np.array_equal(file.asarray(), stack)
        root = ElementTree.fromstring(file.ome_metadata)
    assert [channel.get("Name") for channel in root.iterfind(".//{*}Channel")] == names
    assert meaning(name).sides == pytest.approx([0.1, 0.2, 0.5])
    return root


def save_czi(scenes):
    with pytest.importorskip("pylibCZIrw.czi").create_czi("a.czi") as file:
        for scene, time, depth, channel in np.ndindex(scenes, *STACK.shape[:3]):
            plane = {"T": time, "Z": depth, "C": channel}
            file.write(STACK[time, depth, channel] + np.uint16(scene), (100 * scene, 0), plane, scene=scene)
        file.write_metadata(channel_names=dict(enumerate(NAMES)), scale_x=1e-7, scale_y=2e-7, scale_z=5e-7)


def test_czi_becomes_ome_tiff(run):
    save_czi(1)
    assert "warning" not in run(f"denoise a.czi {SAME}").err
    Path("a.denoised.ome.tif").rename("o.ome.tif")
    assert "<Scaling" in check("o.ome.tif").findtext(".//{*}Description")
    assert "read but not written" in run("denoise a.czi --in-place", status=2).err


def test_a_scene_must_be_chosen(run):
    save_czi(2)
    assert "--variable: 0, 1" in run("denoise a.czi", status=1).err
    run(f"denoise a.czi -o o.tif --variable 1 {SAME}")
    check("o.tif", stack=STACK + 1)


def test_czi_in_colour(run):
    colour = speckled(100, (12, 16, 3)) + np.uint8([0, 50, 100])
    with pytest.importorskip("pylibCZIrw.czi").create_czi("a.czi") as file:
        file.write(colour[..., ::-1].copy())
    run(f"denoise a.czi -o o.png {SAME}")
    assert np.array_equal(meaning("o.png").values, colour)


@pytest.mark.parametrize("options", ["zstd0:", "zstd1:", "zstd1:PreProcess=HiLoByteUnpack"])
def test_compressed_czi(run, options):
    colour = speckled(900, (12, 16, 3), "u2") + np.uint16([0, 500, 1000])
    with pytest.importorskip("pylibCZIrw.czi").create_czi("a.czi", compression_options=options) as file:
        file.write(colour[..., ::-1].copy())
    run(f"denoise a.czi -o o.tif {SAME}")
    assert np.array_equal(tifffile.imread("o.tif"), colour)


def lif_element(name):
    steps = {1: (1e-7, "m", 4), 2: (2e-7, "m", 3), 3: (5e-7, "m", 1), 4: (2.5, "s", 0)}
    dimensions = "".join(
        f'<DimensionDescription DimID="{code}" NumberOfElements="{STACK.shape[axis]}" Origin="0" Unit="{unit}" '
        f'Length="{step * (STACK.shape[axis] - 1)}" BytesInc="{STACK.strides[axis]}" BitInc="0"/>'
        for code, (step, unit, axis) in steps.items()
    )
    channels = "".join(
        '<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" NameOfMeasuredQuantity="" Min="0" Max="65535" '
        f'Unit="" LUTName="{colour}" IsLUTInverted="0" BytesInc="{k * STACK.strides[2]}" BitInc="0"/>'
        for k, colour in enumerate(["Green", "Red"])
    )
    image = f"<ImageDescription><Channels>{channels}</Channels><Dimensions>{dimensions}</Dimensions></ImageDescription>"
    memory = f'<Memory Size="{STACK.nbytes}" MemoryBlockID="MemBlock_{name}"/>'
    return f'<Element Name="{name}" UniqueID="{name}"><Data><Image>{image}</Image></Data>{memory}</Element>'


def test_lif_becomes_ome_tiff(run):
    elements = f'<Element Name="all"><Children>{lif_element("one")}{lif_element("two")}</Children></Element>'
    text = f'<LMSDataContainerHeader Version="2">{elements}</LMSDataContainerHeader>'
    content = struct.pack("<IIBI", 0x70, 2 * len(text) + 5, 0x2A, len(text)) + text.encode("utf-16-le")
    for name, stack in (("MemBlock_one", STACK + 1), ("MemBlock_two", STACK)):
        content += struct.pack("<IIBQBI", 0x70, 14 + 2 * len(name), 0x2A, stack.nbytes, 0x2A, len(name))
        content += name.encode("utf-16-le") + stack.tobytes()
    Path("a.lif").write_bytes(content)
    assert "--variable: one, two" in run("denoise a.lif", status=1).err
    run(f"denoise a.lif -o o.ome.tif --variable two {SAME}")
    assert float(check("o.ome.tif", ["Green", "Red"]).find(".//{*}Pixels").get("TimeIncrement")) == 2.5


class StandIn:
    """No library writes ND2, so this answers as `nd2.ND2File` does."""

    def __init__(self, path):
        self.sizes = dict(zip("TZCYX", STACK.shape))
        self.dtype = STACK.dtype
        self.is_rgb = self.rois = self.binary_data = None
        self.experiment = []
        self.text_info = {"optics": "60x"}
        self.loop_indices = [{"T": time, "Z": depth} for time, depth in np.ndindex(STACK.shape[:2])]
        volume = SimpleNamespace(axesCalibrated=(True, True, True))
        channels = [SimpleNamespace(channel=SimpleNamespace(name=name), volume=volume) for name in NAMES]
        self.metadata = SimpleNamespace(channels=channels)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def asarray(self, position):
        return STACK

    def voxel_size(self):
        return 0.1, 0.2, 0.5

    def frame_metadata(self, number):
        return SimpleNamespace(channels=[SimpleNamespace(time=SimpleNamespace(relativeTimeMs=100 * number))])


def test_nd2_becomes_ome_tiff(run, monkeypatch):
    monkeypatch.setattr(nd2, "ND2File", StandIn)
    Path("a.nd2").write_bytes(b"\xda\xce\xbe\x0a" + bytes(100))
    run(f"denoise a.nd2 -o o.ome.tif {SAME}")
    assert float(check("o.ome.tif").find(".//{*}Pixels").get("TimeIncrement")) == 0.5


def test_an_nd2_of_four_components_is_not_mirrored(run, monkeypatch):
    class Four(StandIn):
        def __init__(self, path):
            super().__init__(path)
            self.sizes = {"C": 4, "Y": 12, "X": 16}
            self.is_rgb = True

        def asarray(self, position):
            return STACK[0, :4, 0]

    monkeypatch.setattr(nd2, "ND2File", Four)
    Path("a.nd2").write_bytes(b"\xda\xce\xbe\x0a" + bytes(100))
    run(f"denoise a.nd2 -o o.ome.tif {SAME}")
    with tifffile.TiffFile("o.ome.tif") as file:
        assert file.series[0].axes == "CYX"
        assert np.array_equal(file.asarray(), STACK[0, :4, 0])
