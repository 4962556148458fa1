"""What varies between the volumes of a DICOM series comes out as what it is."""

import itertools
import os
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from samples import SAME, dicom, record, speckled

AXIAL = [1, 0, 0, 0, 1, 0]
SAGITTAL = [0, 1, 0, 0, 0, -1]
DIRECTIONS = [(0, 0, 0), (1, 0, 0), (0, 0.6, 0.8)]  # to the left, back and head


def series(volumes, orientation=AXIAL, is_shuffled=False):
    """Two slices of each volume, which is a dictionary of fields. A pixel is 10 × volume + slice."""
    os.mkdir("a")
    normal = np.cross(orientation[:3], orientation[3:])
    for (k, fields), z in itertools.product(enumerate(volumes), range(2)):
        place = {"ImagePositionPatient": (3 * z * normal).tolist(), "ImageOrientationPatient": orientation}
        number = len(volumes) - k if is_shuffled and z else k
        pixels = np.full((8, 9), 10 * k + z, "u2")
        dicom(f"a/{k}-{z}.dcm", pixels, InstanceNumber=number, PixelSpacing=[1, 1], **place, **fields)


def converted(run, name="a"):
    said = run(f"denoise {name} -o o.nii.gz {SAME}").err
    image = nibabel.load("o.nii.gz")
    return image.get_fdata()[0, 0], image, said


@pytest.mark.parametrize(
    ("fields", "seconds"),
    [
        (lambda k: {"RepetitionTime": 800, "ScanningSequence": "EP", "AcquisitionTime": f"10000{k}"}, 0.8),
        (lambda k: {"RepetitionTime": 2000}, 2),
        (lambda k: {"RepetitionTime": 4, "AcquisitionTime": f"10{k:02}30.5"}, 60),
        (lambda k: {"RepetitionTime": 4, "TriggerTime": 40 * k}, 0.04),
    ],
)
def test_the_time_between_volumes(run, fields, seconds):
    series(list(map(fields, range(3))))
    header = converted(run)[1].header
    assert (header.get_zooms()[3], header.get_xyzt_units()[1]) == (pytest.approx(seconds), "sec")


def test_components_and_echoes_are_not_moments(run):
    kinds = itertools.product((1, 2, 3), (5, 9), "MP")
    series([{"AcquisitionNumber": t, "EchoTime": te, "ImageType": ["ORIGINAL", "PRIMARY", c]} for t, te, c in kinds])
    values, _, said = converted(run)
    assert np.array_equal(values[0], 10 * np.arange(12).reshape(3, 2, 2).swapaxes(1, 2))
    assert "component axis (magnitude, phase)" in said
    assert "echo axis (5 ms, 9 ms)" in said


def test_contrasts_that_form_no_grid_share_an_axis(run):
    series([{"EchoTime": te, "ImageType": ["ORIGINAL", "PRIMARY", c]} for te, c in ((5, "M"), (9, "M"), (9, "P"))])
    values, _, said = converted(run)
    assert values.tolist() == [[[0, 10, 20]], [[1, 11, 21]]]
    assert "phase, 9 ms" in said


def standard(b, direction):
    return {"DiffusionBValue": b, "DiffusionGradientOrientation": list(direction)}


def enhanced(b, direction):
    said = record(DiffusionBValue=b, DiffusionGradientDirectionSequence=[record(**standard(b, direction))])
    return {"SharedFunctionalGroupsSequence": [record(MRDiffusionSequence=[said])]}


def siemens(b, direction):
    def add(one):
        one.add_new(0x0019100C, "UN", f"{b:<4}".encode())
        one.add_new(0x0019100E, "UN", np.array(direction, "<f8").tobytes())

    return {"Manufacturer": "SIEMENS", "change": add}


@pytest.mark.parametrize("way", [standard, enhanced, siemens])
@pytest.mark.parametrize(
    ("orientation", "expected"),  # along i, j and k, with i reversed since the determinant is positive
    [(AXIAL, [(0, 0, 0), (-1, 0, 0), (0, 0.6, 0.8)]), (SAGITTAL, [(0, 0, 0), (0, 0, -1), (-0.6, -0.8, 0)])],
)
def test_gradients_reach_bval_and_bvec(run, way, orientation, expected):
    series([way(b, one) for b, one in zip((0, 1000, 2000), DIRECTIONS)], orientation, is_shuffled=True)
    values, image, said = converted(run)
    assert values.tolist() == [[0, 10, 20], [1, 11, 21]]
    assert np.linalg.det(image.affine) > 0
    assert np.loadtxt("o.bval").tolist() == [0, 1000, 2000]
    np.testing.assert_allclose(np.loadtxt("o.bvec").T, expected)
    assert "diffusion" not in said
    assert "b-values" in run(f"denoise a -o o.tif {SAME}").err


def test_directions_that_are_not_known_are_named(run):
    series([{"DiffusionBValue": b} for b in (0, 1000)])
    assert "directions of diffusion" in converted(run)[2]
    assert Path("o.bval").exists()
    assert not Path("o.bvec").exists()


def test_a_nifti_takes_its_gradients_along(run):
    for name, count in (("a", 3), ("b", 2)):
        nibabel.save(nibabel.Nifti1Image(speckled(90, (6, 7, 4, count), "f4"), np.eye(4)), f"{name}.nii.gz")
    texts = {"bval": b"0 1000 1000\n", "bvec": b"0 1 0\r\n0 0 1\r\n0 0 0\r\n"}
    for suffix, text in texts.items():
        Path(f"a.{suffix}").write_bytes(text)
    for more in ("", "--in-place", "-o a.nii"):
        assert "warning" not in run(f"denoise a.nii.gz {SAME} {more}").err
    for suffix, text in texts.items():
        assert Path(f"a.denoised.{suffix}").read_bytes() == Path(f"a.{suffix}").read_bytes() == text
    assert "older a.denoised.bval" in run(f"denoise b.nii.gz -o a.denoised.nii.gz {SAME}").err
    Path("b.bval").write_text("0 5\n")
    assert "another a.bval" in run(f"denoise b.nii.gz -o a.nii {SAME}", status=1).err


def nuclear(kind, count, **fields):
    pixels = (np.arange(count)[:, None, None] * np.ones((8, 9))).astype("u2")
    image_type = ["ORIGINAL", "PRIMARY", kind, "EMISSION"]
    dicom("a.dcm", pixels, Modality="NM", ImageType=image_type, PixelSpacing=[4, 4], **fields)


@pytest.mark.parametrize("spacing", [4, -4])
def test_a_gated_nuclear_medicine_volume_keeps_its_place(run, spacing):
    detector = record(ImagePositionPatient=[-100, -90, 50], ImageOrientationPatient=AXIAL)
    vectors = {"SliceVector": [1, 2, 3] * 2, "TimeSlotVector": [1, 1, 1, 2, 2, 2]}
    nuclear("RECON GATED TOMO", 6, DetectorInformationSequence=[detector], SpacingBetweenSlices=spacing, **vectors)
    values, image, _ = converted(run, "a.dcm")
    assert values.tolist() == [[0, 3], [1, 4], [2, 5]]
    assert image.affine[:3].tolist() == [[-4, 0, 0, 100], [0, -4, 0, 90], [0, 0, spacing, 50]]


def test_projections_are_no_slices(run):
    nuclear("TOMO", 6, DetectorVector=[1, 1, 1, 2, 2, 2], AngularViewVector=[1, 2, 3] * 2)
    values, _, said = converted(run, "a.dcm")
    assert values.tolist() == [[[[0, 1, 2], [3, 4, 5]]]]
    assert "view axis" in said


def test_the_aspect_of_pixels_of_no_known_size(run):
    dicom("a.dcm", speckled(9, dtype="u2"), PixelAspectRatio=[3, 2])
    assert converted(run, "a.dcm")[1].header.get_zooms() == (1, 1.5)
    run(f"denoise a.dcm -o o.tif {SAME}")
    with tifffile.TiffFile("o.tif") as file:
        assert file.pages[0].resolution == pytest.approx((1, 1 / 1.5))
    assert "size of the pixels" in run(f"denoise a.dcm -o o.npy {SAME}").err
