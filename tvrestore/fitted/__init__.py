"""Weights that the scripts in the repository's `fitting/` folder made."""

from functools import cache
from importlib import resources

import numpy as np
from numpy import ndarray


@cache
def layers(name: str) -> tuple[tuple[ndarray, ndarray], ...]:
    """The weights and the biases of each layer of a small network."""
    with (resources.files(__name__) / f"{name}.npz").open("rb") as file, np.load(file) as stored:
        arrays = [stored[f"arr_{k}"].astype(np.float32) for k in range(len(stored))]
    return tuple(zip(arrays[::2], arrays[1::2]))
