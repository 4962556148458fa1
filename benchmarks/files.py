"""Pass every image that ships with pydicom, nibabel and scikit-image through an unchanged restoration.

Each output is compared with what the input's own library reads. Run it as: python benchmarks/files.py
"""

import collections
import contextlib
import io
import tempfile
import warnings
from pathlib import Path

import nibabel
import numpy as np
import png
import pydicom
import skimage
import tifffile
from PIL import Image, ImageOps, ImageSequence

from tvrestore import cli
from tvrestore.io import formats

TWINS = {"MR_small_": "MR_small.dcm", "SC_rgb_jpeg_gdcm": "SC_rgb_rle.dcm"}


def dicom_values(path):
    """Real values or RGB, with pydicom's own decoders, or the uncompressed twin's where it has none."""
    one = pydicom.dcmread(path, force=True)
    if "TransferSyntaxUID" not in one.file_meta:
        implicit, little = one.original_encoding
        one.file_meta.TransferSyntaxUID = "1.2.840.10008.1.2" + ("" if implicit else ".1" if little else ".2")
    plugins = pydicom.pixels.get_decoder(one.file_meta.TransferSyntaxUID).available_plugins
    if twin := next((twin for start, twin in TWINS.items() if path.name.startswith(start)), None):
        return dicom_values(path.with_name(twin))
    one.pixel_array_options(
        decoding_plugin=next((name for name in plugins if name != "tvrestore"), "none" * bool(plugins))
    )
    if one.PhotometricInterpretation == "PALETTE COLOR":
        return pydicom.pixels.apply_color_lut(one.pixel_array, one)
    values = pydicom.pixels.apply_modality_lut(one.pixel_array, one) * float(one.get("DoseGridScaling") or 1)
    return -values if one.PhotometricInterpretation == "MONOCHROME1" else values


def picture_values(path):
    if path.suffix == ".png" and path.read_bytes()[24] == 16:  # which Pillow would cut to 8 bits
        width, height, rows, _ = png.Reader(bytes=path.read_bytes()).asDirect()
        return np.array(list(rows)).reshape(height, width, -1)
    with Image.open(path) as image:
        mode = image.mode if image.mode != "P" else "RGBA" if image.has_transparency_data else "RGB"
        return np.stack([ImageOps.exif_transpose(frame).convert(mode) for frame in ImageSequence.Iterator(image)])


READERS = {"dicom": dicom_values, "tiff": tifffile.imread, "npy": np.load}
READERS |= dict.fromkeys(("nifti", "nifti-gz"), lambda path: np.asarray(nibabel.load(path).dataobj).T)


def agree(found, wanted):
    """Equal values. A negative may have any offset, and a grey picture may have lost its equal channels."""
    found, wanted = found.squeeze().astype(float), wanted.squeeze().astype(float)
    found = found[..., None] if wanted.shape == (*found.shape, 3) else found
    if found.size not in (wanted.size, wanted.size / 3):
        return False
    return np.allclose(found - (np.mean(found - wanted) if wanted.max() <= 0 else 0), wanted, 1e-5, 1e-4, True)


def verdict(path, output):
    with contextlib.redirect_stderr(said := io.StringIO()):
        status = cli.run(["denoise", str(path), "-o", str(output), "-q", "-m", "rof", "-p", "weight=0"])
    cause = said.getvalue().replace(f"error: {path}: ", "").strip()
    try:
        wanted = READERS.get(formats.format_of(path), picture_values)(path)
    except Exception:
        wanted = None
    if "unexpected" in cause:
        return "crashed", cause
    if status:
        return (
            "called damaged, though its library reads it" if "damaged" in cause and wanted is not None else "refused",
            cause,
        )
    if wanted is None:
        return "restored, where its own library cannot decode it", ""
    return "restored" if agree(np.load(output), wanted) else "misread", ""


def main():
    warnings.simplefilter("ignore")
    roots = [Path(module.__file__).parent for module in (pydicom, nibabel, skimage)]
    paths = sorted(path for root in roots for path in root.rglob("*") if path.is_file() and formats.is_image(path))
    counts = collections.Counter()
    with tempfile.TemporaryDirectory() as folder:
        for path in paths:
            kind, cause = verdict(path, Path(folder, "out.npy"))
            counts[kind] += 1
            if kind != "restored":
                print(f"{path.name}: {kind}. {cause}")
    print(f"\n{len(paths)} files", *(f"{count} {kind}" for kind, count in counts.most_common()), sep="\n")
    return bool(counts["misread"] or counts["crashed"])


if __name__ == "__main__":
    raise SystemExit(main())
