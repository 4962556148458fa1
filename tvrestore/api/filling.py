"""An inpainting plan, and its use on the windows around holes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from .. import registry, threads
from ..errors import InputError, ParameterError
from ..methods.inpaint._base import Holed
from ..methods.spec import check_number
from ..operators import regions
from ..operators.sampling import push_pull
from ..quality.cues import crops
from ..quality.hole_cues import HoleCues
from ..result import Result
from ..solvers.run import Run
from . import arrays

SAMPLE_CELLS = 1 << 17


@dataclass(frozen=True)
class Filler:
    """A method with its parameters, in the data's units. `scale` is the range of the known values."""

    method: str
    solver: str
    params: dict[str, Any]
    sigma: float | None
    steps: tuple[float, ...]
    scale: float

    @classmethod
    def for_call(cls, image: Any, hole: Any, call: Mapping[str, Any]) -> "Filler":
        """Complete `inpaint`'s keyword arguments from a sample. `image` and `hole` need only have a shape and slice."""
        given = {name: value for name, value in call.items() if name not in ("tol", "max_iter")}
        name = given.pop("method", None)
        solver = given.pop("solver", None)
        sigma = check_number("sigma", given.pop("sigma", None))
        steps = arrays.grid_steps(
            given.pop("spacing", None), arrays.solved_dims(image.shape[1:], given.pop("slicewise", False))
        )
        method = registry.get("inpaint", name or (None if len(steps) == 2 else "biharmonic"))
        arrays.check_dims("inpaint", method, len(steps))
        if sigma and not {"weight", "denoise"} & set(method.fields):
            raise ParameterError(f"{method.name} has no model of noise; denoise afterwards, or use another method")
        sample = crops(image, SAMPLE_CELLS).astype(float)
        sample[crops(hole, SAMPLE_CELLS) | ~np.isfinite(sample)] = np.nan
        if np.count_nonzero(np.isfinite(sample)) < 100 and isinstance(image, ndarray):  # the sample missed the data
            sample = np.where(hole | ~np.isfinite(image), np.nan, image)
        params = method.complete(method.check(given), HoleCues(sample, len(steps), sigma))
        return cls(
            method.name,
            method.solver(solver),
            params,
            sigma,
            steps,
            arrays.Scaling.of(sample, np.isfinite(sample)).scale,
        )

    @property
    def smooths_known(self) -> bool:
        """Whether known cells change too."""
        return bool(self.params.get("weight") or self.params.get("denoise"))

    @property
    def margin(self) -> int:
        """How many cells around a hole the method reads."""
        method = registry.get("inpaint", self.method)
        return method.margin(method.params(**self.params))

    def apply(self, image: ndarray, hole: ndarray, run: Run) -> ndarray:
        """Fill (channels, *space). `hole` has one channel, or one for each of the image's."""
        method, dims = registry.get("inpaint", self.method), len(self.steps)
        run.scale, run.degree = self.scale, method.degree
        out = image.astype(arrays.float_type(image.dtype))
        gaps = ~np.isfinite(image) if image.dtype.kind == "f" else None
        tasks = []
        for channels in _alike(hole, gaps, len(image)):
            for index in np.ndindex(image.shape[1:-dims]):
                wanted = hole[(channels[0] % len(hole), *index)]
                lost = wanted if gaps is None else wanted | gaps[(channels[0], *index)]
                if lost.all() and wanted.any():
                    raise InputError("the hole covers everything, so there is nothing to fill it from")
                whole = [(slice(None),) * dims] if not lost.all() else []
                for box in whole if self.smooths_known else regions.windows(wanted, self.margin):
                    grown = (slice(None),) * dims if lost[box].all() else box  # a hole deep inside nodata
                    marks = np.zeros_like(wanted) if grown is not box else wanted
                    if grown is not box:
                        marks[box] = wanted[box]
                    tasks.append((channels, (*index, *grown), marks[grown], lost[grown], run.beside()))
        tasks.sort(key=lambda task: -task[2].size)
        # Side by side if no window outweighs the others; else one at a time, each on all cores.
        even = bool(tasks) and tasks[0][2].size < 0.7 * sum(task[2].size for task in tasks)
        list((threads.spread if even else map)(lambda task: self._window(image, out, *task), tasks))
        for task in tasks:
            run.absorb(task[-1])
        return out

    def _window(
        self, image: ndarray, out: ndarray, channels: list[int], box: tuple, wanted: ndarray, lost: ndarray, run: Run
    ) -> None:
        method = registry.get("inpaint", self.method)
        part: Any = image[(slice(None), *box)] if len(channels) == len(image) else image[(channels, *box)]
        # Flat indices, since indexing by a mask would walk the whole window for each channel.
        rim = part[
            (
                slice(None),
                *np.unravel_index(np.flatnonzero(regions.dilate(lost, 1) ^ lost) if lost.any() else [0], lost.shape),
            )
        ].astype(float)
        scaling = arrays.Scaling(np.median(rim, axis=1).reshape(-1, *(1,) * lost.ndim), self.scale)
        data, unknown = scaling.apply(part, arrays.precision(run.tol, lost.ndim)), lost
        data.reshape(len(data), -1)[:, np.flatnonzero(lost)] = 0
        if not self.smooths_known and (lost != wanted).any():
            # Nodata that is to stay is unknown near the hole. Further off, a rough fill stands in for it.
            data = push_pull(data, ~lost[None])
            unknown = lost & regions.dilate(wanted, self.margin // 2)
            data[:, unknown] = 0
        params = method.params(**method.scaled(self.params, 1 / self.scale))
        changed: Any = np.unravel_index(np.flatnonzero(wanted | ~lost if self.smooths_known else wanted), lost.shape)
        filled: Any = method.solve(Holed(data, unknown, self.steps, self.solver), params, run)
        values = filled[:, *changed]
        if not np.isfinite(values).all():
            raise InputError(f"{self.method} diverged with these parameters; try ones nearer the automatic values")
        for channel, own, offset in zip(channels, values, scaling.offsets.ravel()):
            out[(channel, *box)][changed] = own.astype(float) * self.scale + offset

    def result(self, image: ndarray, run: Run) -> Result:
        """The record of a finished run."""
        return arrays.finish(image, registry.get("inpaint", self.method), self.solver, self.params, self.sigma, run)


def _alike(hole: ndarray, gaps: ndarray | None, count: int) -> list[list[int]]:
    """The channels, grouped by the cells that they lack. A group shares its edges."""
    masks = [mask for mask in (hole, gaps) if mask is not None and len(mask) > 1]
    if gaps is not None and count > 1:
        masks[-1] = gaps | hole
    groups: list[list[int]] = []
    for channel in range(count):
        same = (g for g in groups if all(np.array_equal(mask[g[0]], mask[channel]) for mask in masks))
        if (group := next(same, None)) is None:
            groups.append([channel])
        else:
            group.append(channel)
    return groups
