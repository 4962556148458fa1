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


def _all_rows():
    with PATH.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def rows(collection):
    return [row for row in _all_rows() if row["collection"] == collection]


def _found(wanted, folder, remedy):
    """Files are found by content, so their names do not matter."""
    suffixes = {Path(row["file"]).suffix for row in wanted}
    paths = {sha256(path): path for path in Path(folder).rglob("*") if path.suffix in suffixes}
    if missing := [row["file"] for row in wanted if row["sha256"] not in paths]:
        raise DataError(
            f"{len(missing)} of the {len(wanted)} photographs, such as {missing[0]}, are missing or altered in "
            f"{folder}; {remedy}"
        )
    return [paths[row["sha256"]] for row in wanted]


def photographs(folder):
    """The GB82 photographs to fit on, in the manifest's order.

    Five of the set are not listed, so that benchmarks can use them as unseen images.
    """
    return _found(rows("GB82"), folder, f"give the png folder of {GB82}")


def further(folder):
    """The pictures whose collection is a repository on GitHub, as OWNER/NAME@COMMIT. Their names are paths in it."""
    return _found([row for row in _all_rows() if "@" in row["collection"]], folder, "see docs/weights.md")


def verify_samples():
    for row in rows("scikit-image"):
        file = resources.files("skimage.data") / row["file"]
        if not file.is_file() or sha256(file) != row["sha256"]:
            raise DataError(f"scikit-image's {row['file']} is missing or altered; install scikit-image 0.26")
