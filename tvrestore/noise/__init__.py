"""Estimate an image's noise, and transform the image so that a denoiser for Gaussian noise suits it.

Noise is described by its noise level function (the deviation against brightness), its power spectrum and its tails.
`estimate` is the one entry.

`sample` cuts crops from an image. Two estimators work on them: `network`, which gives all three, and `block_estimate`,
which gives the level of white noise from the flattest blocks. `recognition` chooses a model from their evidence.

A model (`model.Noise`) holds a variance-stabilising transform and its unbiased inverse. Each kind of model is one file,
and one entry in `KINDS`.
"""

from collections.abc import Mapping
from typing import Any

from ..errors import unknown
from .camera import Camera
from .gaussian import Gaussian
from .impulse import Impulse
from .jpeg import Jpeg
from .measured import Measured
from .model import Noise
from .poisson import Poisson
from .rician import Rician
from .speckle import Speckle
from .varying import Varying

KINDS: dict[str, type[Noise]] = {
    kind.name: kind for kind in (Gaussian, Measured, Camera, Poisson, Impulse, Speckle, Rician, Varying, Jpeg)
}
NAMES = ("auto", *KINDS)


def split(name: str | None, given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The parameters of a kind of noise, checked, and the rest. With no kind named, they are those of white noise."""
    if name is not None and name not in NAMES:
        raise unknown("noise", name, NAMES)
    fields = KINDS.get(name or "auto", Gaussian).parameters()
    own = {key: fields[key].parse(key, value) for key, value in given.items() if key in fields}
    return own, {key: value for key, value in given.items() if key not in fields}
