"""Data that is rearranged before it is denoised: complex values, a sensor's mosaic, and stripes."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...errors import InputError, unknown
from ...lazy import LazyArray
from ...noise import bayer, stripes
from ..request import Request


@dataclass(frozen=True)
class Packing:
    """Turns (channels, *space) into real channels without stripes, and back.

    With `stripes_last`, the stripes stay until the noise is stabilised. Removing them moves salt and pepper off black
    and white, where they are looked for.
    """

    is_complex: bool = False
    bayer: str | None = None
    stripes: str | None = None
    stripes_last: bool = False

    @classmethod
    def of(cls, image: LazyArray, request: Request) -> "Packing":
        """What a request asks for, once it is found to suit the image."""
        pattern = request.bayer and str(request.bayer).upper()
        for name, value, known in (("bayer", pattern, bayer.PATTERNS), ("stripes", request.stripes, stripes.AXES)):
            if value is not None and value not in known:
                raise unknown(name, value, known)
            if value and (len(image.shape) < 3 or min(image.shape[-2:]) < 4):
                raise InputError(f"`{name}` is for images, and this data has too few rows or columns")
        if pattern and (image.shape[0] != 1 or image.dtype.kind == "c"):
            raise InputError("`bayer` needs a mosaic, which has one real channel")
        if image.dtype.kind == "c" and request.noise not in (None, "auto", "gaussian", "varying"):
            raise InputError(f"its values are complex, and {request.noise} noise is for real ones")
        return cls(image.dtype.kind == "c", pattern, request.stripes, request.noise == "impulse")

    def __bool__(self) -> bool:
        return bool(self.is_complex or self.bayer or self.stripes)

    def values(self) -> dict[str, str]:
        """The keyword arguments that ask for it again."""
        return {name: value for name, value in (("bayer", self.bayer), ("stripes", self.stripes)) if value}

    def pack(self, image: ndarray) -> ndarray:
        image = np.concatenate([image.real, image.imag]) if self.is_complex else image
        image = bayer.split(image, self.bayer) if self.bayer else image
        return stripes.removed(image, self.stripes) if self.stripes and not self.stripes_last else image

    def finish(self, stabilised: ndarray) -> ndarray:
        """What is left of packing once the noise is stabilised."""
        return stripes.removed(stabilised, self.stripes) if self.stripes and self.stripes_last else stabilised

    def unpack(self, solved: ndarray, shape: tuple[int, ...]) -> ndarray:
        if not self.is_complex:
            return bayer.join(solved, self.bayer, shape) if self.bayer else solved
        out = np.empty(shape, np.promote_types(solved.dtype, np.complex64))
        out.real, out.imag = np.split(solved, 2)
        return out

    def view(self, image: LazyArray) -> LazyArray:
        """The packed image, for sampling. Like `image`, it only has a shape and slices."""
        return _Packed(image, self) if self else image


@dataclass(frozen=True)
class _Packed:
    image: LazyArray
    packing: Packing

    @property
    def dtype(self) -> np.dtype:
        real = np.empty(0, self.image.dtype).real.dtype
        return np.promote_types(real, np.float32) if self.packing.stripes else real

    @property
    def shape(self) -> tuple[int, ...]:
        channels, *space = self.image.shape
        if self.packing.bayer:
            return (4, *space[:-2], *(size // 2 for size in space[-2:]))
        return (channels * (1 + self.packing.is_complex), *space)

    def __getitem__(self, box: tuple) -> ndarray:
        if self.packing.bayer:
            box = (*box[:-2], *(slice(2 * part.start, 2 * part.stop) for part in box[-2:]))
        return self.packing.pack(self.image[box])
