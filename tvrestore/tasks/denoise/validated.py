"""A request to denoise, checked against an image: its method, and what is left for us to choose."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ... import noise as noises
from ... import registry
from ...errors import InputError
from ...lazy import LazyArray
from ...methods.spec import Method
from ...noise.estimate import Assumptions
from ...operators.colour import is_opponent
from ...parameters import check_number
from .. import arrays
from ..request import Request
from ..statistics import ImageStatistics, usual_coupling
from .packing import Packing

MIN_PATCH_GROUP_SIDE = 24  # the side below which an image has too few patches to group


def usual_method(space: Sequence[int], dims: int) -> str | None:
    return None if dims > 1 and min(space[-2:]) >= MIN_PATCH_GROUP_SIDE else registry.LOCAL["denoise"]


def implied_method(request: Request) -> str | None:
    """The method that a solver or parameters stand for, if none is named."""
    if request.method:
        return None
    _, given = noises.split(request.noise, request.params)  # a fact about the noise selects no method
    return registry.implied("denoise", request.solver, given)


def method_for(request: Request, space: Sequence[int]) -> Method:
    """The method that a request names or implies, or else the default for data of this shape."""
    dims = arrays.solved_dims(space, request.slicewise)
    return registry.get("denoise", request.method or implied_method(request) or usual_method(space, dims))


def _is_automatic(method: Method, given: Mapping[str, Any]) -> bool:
    """Whether the amount of smoothing is left to us."""
    return any(field.tuned and name not in given for name, field in method.fields.items())


@dataclass(frozen=True)
class ValidatedRequest:
    """A request, checked against an image. `given` holds the method's parameters, and `values` those of the noise.

    `is_free` says that the noise is ours to find. What a user fixed is not second-guessed: the noise is then white and
    unclipped, unless it is named.
    """

    method: Method
    given: dict[str, Any]
    values: dict[str, Any]
    sigma: float | None
    strength: float
    steps: tuple[float, ...]
    coupling: str
    is_free: bool

    @classmethod
    def of(cls, image: LazyArray, request: Request, packing: Packing) -> "ValidatedRequest":
        sigma = check_number("sigma", request.sigma)
        strength = 1.0 if request.strength is None else check_number("strength", request.strength)
        dims = arrays.solved_dims(image.shape[1:], request.slicewise)
        values, given = noises.split(request.noise, request.params)
        method = method_for(request, image.shape[1:])
        arrays.check_dims("denoise", method, dims)
        steps = arrays.grid_steps(request.spacing, dims)
        given = method.check(given)
        if request.noise == "jpeg" and (dims != 2 or packing):
            raise InputError(
                '`noise="jpeg"` is for plain images, and not for signals, mosaics or stripes; a stack needs `slicewise`'
            )
        if request.noise == "rician" and sigma is not None:
            values = {"deviation": [sigma], **values}
        is_colour = request.noise == "jpeg" or request.colour
        coupling = "vectorial" if packing.is_complex or packing.bayer else usual_coupling(image, is_colour)
        asks_for_estimate = request.noise in ("auto", "camera")
        implies_local_method = implied_method(request) == registry.LOCAL["denoise"] and not asks_for_estimate
        is_free = _is_automatic(method, given) and not implies_local_method
        return cls(method, given, values, sigma, strength, steps, coupling, is_free)

    @property
    def is_automatic(self) -> bool:
        """Whether the amount of smoothing is left to us."""
        return _is_automatic(self.method, self.given)

    @property
    def has_fixed_weight(self) -> bool:
        return any(field.tuned and name in self.given for name, field in self.method.fields.items())

    def assumptions(self, image: LazyArray, request: Request) -> Assumptions:
        """What the request says of the noise in a packed image."""
        return Assumptions(
            kind=self._kind(request.noise),
            params=self.values,
            sigma=self.sigma,
            opponent=self._is_opponent(image),
            is_mosaic=bool(request.bayer) and self.is_free,
            with_spectrum=self.is_automatic,
            with_clipping=self.is_free or bool(self.values),
            with_compression=self._may_decompress(image, request),
            quantisation=request.quantisation if len(image.shape) == 3 else None,
            may_be_mri=request.may_be_mri and self.sigma is None,
        )

    def _may_decompress(self, image: LazyArray, request: Request) -> bool:
        """Whether a JPEG's error may be taken for the noise unasked. Only the default method was made for that."""
        is_picture = len(image.shape) == 3 and (image.shape[0] == 1 or self._is_opponent(image))
        is_rearranged = request.bayer or request.stripes
        return bool(self.method.decompress) and is_picture and self.sigma is None and not is_rearranged

    def _kind(self, named: str | None) -> str:
        """The kind of noise. It is "auto" only if it is ours to find."""
        if named not in (None, "auto"):
            return named
        wants_recognition = named == "auto" or self.sigma is None
        can_recognise = self.is_free and not self.values and len(self.steps) > 1
        return "auto" if wants_recognition and can_recognise else "gaussian"

    def _is_opponent(self, image: LazyArray) -> bool:
        """Whether the method works in luma and chroma. Some have a rule of their own for that."""
        values = dict(self.given)
        for key in ("coupling", "basis"):
            if key in self.method.fields and key not in values:
                stats = ImageStatistics(image, len(self.steps), self.sigma, values, usual=self.coupling)
                values[key] = self.method.fields[key].default(stats)
        return is_opponent(values)
