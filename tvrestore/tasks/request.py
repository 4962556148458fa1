"""What a user asked for. Planning chooses the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from ..degradations.jpeg import Quantisation


@dataclass(frozen=True)
class Request:
    """The arguments of the public functions, not yet checked. None leaves a choice open.

    `params` are those of the method and of the noise, by name. `colour` is what a file may know and an array
    does not: whether the channels are red, green and blue. `shots` repeats the choices for a video's later shots.
    A file may also know that the axis before its rows `is_series` of times, and its voxel's sides in `micrometres`.
    It may know whether its first axis `has_bands`, and that it `may_be_mri`. A table knows its rows' `times`.
    A JPEG knows its `quantisation`. Only what `may_be_photograph` is filled with copied texture unasked.
    """

    method: str | None = None
    solver: str | None = None
    params: Mapping[str, Any] = field(default_factory=dict)
    sigma: float | None = None
    strength: float | None = None
    noise: str | None = None
    spacing: Sequence[float] | None = None
    slicewise: bool = False
    tol: float | None = None
    max_iter: int | None = None
    labels: bool = False
    wrap: bool = False
    psf: Any = None
    bayer: str | None = None
    stripes: str | None = None
    colour: bool | None = None
    shots: str | None = None
    linear: bool = False
    is_series: bool = False
    micrometres: Sequence[float] | None = None
    quantisation: Quantisation | None = None
    may_be_photograph: bool = False
    scale: int | Sequence[float] | None = None
    period: float | None = None
    padding: float | None = None
    components: int | None = None
    reduction: int | None = None
    keep_luma: bool = False
    has_bands: bool | None = None
    may_be_mri: bool = False
    times: Any = None

    @property
    def leaves_model_open(self) -> bool:
        """Whether the method and its parameters are left to us, and the data is not rearranged."""
        return not (self.method or self.params or self.solver or self.stripes or self.bayer)

    def keywords(self) -> dict[str, Any]:
        """Everything that is set, side by side, as the public functions take it."""
        named = {one.name: getattr(self, one.name) for one in fields(self) if one.name != "params"}
        return {name: value for name, value in named.items() if value is not None and value is not False} | {
            **self.params
        }

    def updated(self, keywords: Mapping[str, Any]) -> "Request":
        """The request with more set, from the same kind of list."""
        named = keywords.keys() & {one.name for one in fields(self)}
        params = {**self.params, **{name: value for name, value in keywords.items() if name not in named}}
        return replace(self, **{name: keywords[name] for name in named}, params=params)
