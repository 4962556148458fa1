"""Write and read a network's file: its named layers, how it was fitted, and the fingerprint of its inputs.

python fitting/records.py NETWORK...

That accepts the present steps before some shipped networks, without fitting again. The fingerprint from the fit stays
in the file. Measure what the change costs, and say so in docs/weights.md.
"""

import hashlib
import json
import sys
from pathlib import Path

import fingerprints
import numpy as np

from tvrestore import fitted

SHIPPED = Path(fitted.__file__).parent
FITTED, ACCEPTED = "fitted_behind.", "accepted_behind."  # the prefixes of the two fingerprints' arrays


def _prefixed(prefix, fingerprint):
    return {prefix + name: array.astype(np.float16) for name, array in fingerprint.items()}


def save(network, layers, record, fingerprint, folder):
    """`layers` holds a weight and a bias for each of the network's layers, in the order in which they run."""
    arrays = {}
    for name, (weight, bias) in zip(fitted.LAYER_NAMES[network], layers, strict=True):
        arrays[f"{name}.weight"] = weight.astype(np.float16)
        arrays[f"{name}.bias"] = bias.astype(np.float16)
    np.savez(folder / f"{network}.npz", **arrays, record=json.dumps(record), **_prefixed(FITTED, fingerprint))


def layers(network, folder=SHIPPED):
    with (folder / f"{network}.npz").open("rb") as file:
        return fitted.read(file, network)


def digest(network, folder=SHIPPED):
    """The SHA-256 of the numbers alone, so that it outlasts a change to the file's record."""
    numbers = [array.astype("<f2").tobytes() for layer in layers(network, folder) for array in layer]
    return hashlib.sha256(b"".join(numbers)).hexdigest()


def fingerprint(network, prefix, folder=SHIPPED):
    """A stored fingerprint. It is empty if there is none."""
    with np.load(folder / f"{network}.npz") as stored:
        return {name.removeprefix(prefix): stored[name] for name in stored if name.startswith(prefix)}


def accept(network, folder=SHIPPED):
    path = folder / f"{network}.npz"
    with np.load(path) as stored:
        kept = {name: stored[name] for name in stored if not name.startswith(ACCEPTED)}
    np.savez(path, **kept, **_prefixed(ACCEPTED, fingerprints.of(network)))


if __name__ == "__main__":
    if not sys.argv[1:] or set(sys.argv[1:]) - set(fitted.LAYER_NAMES):
        sys.exit(f"name some of the networks {', '.join(fitted.LAYER_NAMES)}")
    for network in sys.argv[1:]:
        accept(network)
