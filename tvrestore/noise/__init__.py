"""The kinds of noise. Each is one file, and one entry in `KINDS`."""

from collections.abc import Mapping
from typing import Any

from ..errors import unknown
from .camera import Camera
from .gaussian import Gaussian
from .impulse import Impulse
from .model import Noise
from .poisson import Poisson
from .rician import Rician
from .speckle import Speckle
from .varying import Varying

KINDS: dict[str, type[Noise]] = {
    kind.name: kind for kind in (Gaussian, Camera, Poisson, Impulse, Speckle, Rician, Varying)
}
NAMES = ("auto", *KINDS)


def split(name: str | None, given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The parameters of a kind of noise, checked, and the rest. With no kind named, they are those of white noise."""
    if name is not None and name not in NAMES:
        raise unknown("noise", name, NAMES)
    fields = KINDS.get(name or "auto", Gaussian).parameters()
    own = {key: fields[key].parse(key, value) for key, value in given.items() if key in fields}
    return own, {key: value for key, value in given.items() if key not in fields}


def recognise(image: Any, dims: int, colour: bool) -> Noise:
    """A camera's noise, if grey or colour images show it, and otherwise white noise."""
    found = Camera.detect(image) if dims == 2 and (image.shape[0] == 1 or colour) else None
    return found[0] if found and found[1] > 0 else Gaussian.measure(image, {})
