"""The pictures that the weights are fitted on. `manifest.csv` has the source, the licence and the SHA-256 of each."""

import csv
import hashlib
from importlib import resources
from pathlib import Path

PATH = Path(__file__).with_name("manifest.csv")
GB82 = "https://github.com/gianni-rosato/gb82-image-set"


class DataError(Exception):
    """A picture is missing, or is not the one in the manifest."""


def sha256(file):
    return hashlib.sha256(file.read_bytes()).hexdigest()


def rows(collection):
    with PATH.open(encoding="utf-8", newline="") as file:
        return [row for row in csv.DictReader(file) if row["collection"] == collection]


def photographs(folder):
    """The GB82 photographs to fit on, in the manifest's order. They are found by content, so names do not matter.

    Five of the set are not listed, so that benchmarks can use them as unseen images.
    """
    paths = {sha256(path): path for path in Path(folder).glob("*.png")}
    wanted = rows("GB82")
    if missing := [row["file"] for row in wanted if row["sha256"] not in paths]:
        raise DataError(
            f"{len(missing)} of the {len(wanted)} photographs, such as {missing[0]}, are missing or altered in "
            f"{folder}; give the png folder of {GB82}"
        )
    return [paths[row["sha256"]] for row in wanted]


def verify_samples():
    for row in rows("scikit-image"):
        file = resources.files("skimage.data") / row["file"]
        if not file.is_file() or sha256(file) != row["sha256"]:
            raise DataError(f"scikit-image's {row['file']} is missing or altered; install scikit-image 0.26")
