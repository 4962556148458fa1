"""DICOM comes out in real units, in colour, and in its place."""

import os

import imagecodecs
import nibabel
import numpy as np
import pytest
import tifffile
from pydicom import uid
from pydicom.encaps import encapsulate
from samples import SAME, dicom, record, speckled, voxels

AXIAL = [1, 0, 0, 0, 1, 0]


def converted(run, name="a.dcm"):
    run(f"denoise {name} -o o.nii {SAME}")
    return voxels("o.nii"), nibabel.load("o.nii").header


def test_a_dose_grid(run):
    stored = speckled(30_000, (3, 20, 28), "u2")
    place = {"ImagePositionPatient": [1, 2, 3], "ImageOrientationPatient": AXIAL, "PixelSpacing": [2, 2]}
    dicom("a.dcm", stored, bits=16, DoseGridScaling="0.0002", GridFrameOffsetVector=[0, 4, 8], **place)
    values, header = converted(run)
    np.testing.assert_allclose(values, stored * 2e-4, rtol=1e-6)
    assert header.get_zooms() == (2, 2, 4)


def test_a_modality_table(run):
    table = record(ModalityLUTType="US")
    table.add_new("LUTDescriptor", "US", [256, 0, 16])
    table.add_new("LUTData", "OW", (np.arange(256) ** 2).astype("<u2").tobytes())
    dicom("a.dcm", stored := speckled(40, dtype="u2"), ModalityLUTSequence=[table])
    values, header = converted(run)
    np.testing.assert_array_equal(values, stored**2)
    assert header.get_xyzt_units()[0] == "unknown"


def test_monochrome1_shows_as_it_did(run):
    dicom("a.dcm", stored := speckled(np.repeat([100, 900], 14), dtype="u2"), "MONOCHROME1", 10)
    np.testing.assert_array_equal(converted(run)[0], 1023 - stored)


def test_colour_and_palettes(run):
    def with_palette(one):
        for colour, entries in (("Red", [0, 65535]), ("Green", [65535, 0]), ("Blue", [0, 0])):
            one.add_new(f"{colour}PaletteColorLookupTableDescriptor", "US", [2, 0, 16])
            one.add_new(f"{colour}PaletteColorLookupTableData", "OW", np.array(entries, "<u2").tobytes())

    dicom("a.dcm", colour := speckled((10, 90, 170), (20, 28, 3)), "RGB", 8)
    run(f"denoise a.dcm {SAME}")
    np.testing.assert_array_equal(np.asarray(nibabel.load("a.denoised.nii.gz").dataobj)["B"].T, colour[..., 2])
    run(f"denoise a.denoised.nii.gz -o o.tif {SAME}")
    np.testing.assert_array_equal(tifffile.imread("o.tif"), colour)
    dicom("b.dcm", codes := speckled(2) % 2, "PALETTE COLOR", 8, with_palette)
    values, _ = converted(run, "b.dcm")
    assert values.shape == (3, 1, 1, 20, 28)
    assert (values[0, 0, 0] == 65535.0 * codes).all()


def test_time_is_not_depth(run):
    frames = [(t, z) for z in range(3) for t in (1, 0)]
    groups = [
        record(
            PlanePositionSequence=[record(ImagePositionPatient=[0, 0, 1.5 * z])],
            FrameContentSequence=[record(TemporalPositionIndex=t + 1)],
        )
        for t, z in frames
    ]
    stored = np.stack([np.full((8, 9), 100 * t + z, "u2") for t, z in frames])
    dicom("a.dcm", stored, PerFrameFunctionalGroupsSequence=groups, PixelSpacing=[1, 1])
    values, header = converted(run)
    assert values[..., 0, 0].tolist() == [[0, 1, 2], [100, 101, 102]]
    assert header.get_zooms()[2] == 1.5


def test_what_is_no_volume_is_refused_by_name(run):
    os.mkdir("views")
    for k, axes in enumerate((AXIAL, [0, 1, 0, 0, 0, -1])):
        dicom(f"views/{k}", speckled(9, dtype="u2"), ImageOrientationPatient=axes, ImagePositionPatient=[0, 0, k])
    dicom("a.dcm", speckled(9, dtype="u2"), ImageType=["ORIGINAL", "PRIMARY", "MOSAIC"])
    assert "orientations" in run("denoise views", status=1).err
    assert "mosaic" in run("denoise a.dcm", status=1).err


def test_padding_reaches_no_neighbour(run):
    stored = np.where(np.arange(28) < 6, -1500, np.full((20, 1), 1100)).astype("i2")
    dicom("a.dcm", stored, bits=16, change=lambda one: one.add_new("PixelPaddingValue", "SS", -1500))
    run("denoise a.dcm -o o.nii -m rof -p weight=100")
    np.testing.assert_array_equal(voxels("o.nii"), stored)


def test_pixel_sizes(run):
    dicom("a.dcm", speckled(9, dtype="u2"), ImagerPixelSpacing=[0.125, 0.25])
    assert converted(run)[1].get_zooms() == (0.25, 0.125)
    run(f"denoise a.dcm -o o.tif {SAME}")
    with tifffile.TiffFile("o.tif") as file:
        assert (file.pages[0].resolution, file.pages[0].resolutionunit) == ((40, 80), 3)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(
    ("syntax", "encode", "error"),
    [
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode, 0),
        (uid.JPEGLosslessSV1, lambda plane: imagecodecs.jpeg8_encode(plane, lossless=True, bitspersample=12), 0),
        (uid.JPEGExtended12Bit, lambda plane: imagecodecs.jpeg8_encode(plane, level=100, bitspersample=12), 2),
        (uid.JPEG2000Lossless, lambda plane: imagecodecs.jpeg2k_encode(plane, codecformat="j2k", reversible=True), 0),
    ],
)
def test_compressions(run, syntax, encode, error, count):
    stored = speckled(2000, (count, 20, 28), "u2", 90)

    def compress(one):
        one.file_meta.TransferSyntaxUID, one.PixelData = syntax, encapsulate([bytes(encode(one)) for one in stored])
        one["PixelData"].VR, one["PixelData"].is_undefined_length = "OB", True

    dicom("a.dcm", stored.squeeze(), change=compress)
    np.testing.assert_allclose(converted(run)[0], stored.squeeze(), atol=error)
