"""One input of a comparison, for each task: how to restore it, score a result, and repeat it."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from .. import io, metrics
from ..api.reconstruct import reconstruct
from ..errors import InputError, TvrestoreError
from ..io import convert, limits, subdivision
from ..jobs import files, holes
from ..jobs.deblurring import read_psf
from ..jobs.degrade import damage, degrading
from ..jobs.paths import Job
from ..jobs.settings import informed
from ..jobs.surface import sites
from ..lazy import Repeated, Thinned
from ..metrics import Scores
from ..noise import Gaussian
from ..noise.estimate import Assumptions, FittedNoise, estimate
from ..operators.sampling import push_pull
from ..result import Result
from ..tasks import runs
from ..tasks.arrays import float_type, grid_steps, solved_dims
from ..tasks.deblur import psf
from ..tasks.deblur.task import Deblur
from ..tasks.denoise.packing import Packing
from ..tasks.denoise.sure import Probe, live_cells
from ..tasks.denoise.task import Denoise
from ..tasks.enlarge.task import Enlarge, factors_of
from ..tasks.inpaint.task import Inpaint, Shares, scan_tiles
from ..tasks.request import Request
from ..tiling.execute import in_memory
from ..tiling.memory import free_memory
from ..tiling.protocols import Task
from .baselines import BASELINES
from .standings import Conditions

SURFACE_BYTES = 200  # for each cell: the truth, a surface, and the arrays of SSIM


def flags(options: Mapping[str, Any], *names: str) -> list[str]:
    """Those of the named options that are set, as they would be typed."""
    words = []
    for name in names:
        value = options.get(name)
        if value is None or value is False or value == "auto":
            continue
        words.append(f"--{name.replace('_', '-')}")
        if name in ("mask_color", "spacing"):
            words.append(",".join(map(str, value)))
        elif value is not True:
            words += map(str, value if isinstance(value, tuple) else [value])
    return words


class Denoising:
    """Images are (channels, *space). `ranked_by` is the key of the score to rank by."""

    task = "denoise"
    ranked_by = "psnr"

    def __init__(self, job: Job, conditions: Conditions) -> None:
        self.job = job
        self.conditions = conditions
        self.picture = picture = files.load(job.input, conditions.channel_axis, codes=conditions.request.labels)
        clean = picture if conditions.add_noise else files.companion(job, "reference")
        self.reference = clean and files.Reference.of(clean, picture, conditions.peak)
        values = picture.values()
        if picture.dtype.kind == "c":
            raise InputError("its values are complex, and only real ones can be compared")
        slicewise = informed(conditions.request, picture).slicewise
        if conditions.add_noise:
            if conditions.request.psf is not None:
                soft = degrading.blur(picture.planes(values), conditions.request.psf, picture.spacing, slicewise)
                values = picture.unplanes(soft)
            noisy = damage.add_noise(values, np.random.default_rng(conditions.seed), conditions.add_noise)
            values = noisy.astype(np.promote_types(picture.dtype, np.float32))
        self.given = picture.planes(values)
        self.dims = solved_dims(picture.space, slicewise)
        self.ranked_by = self.ranked_by if self.reference else "estimated_psnr"

    @property
    def truth(self) -> ndarray | None:
        return self.reference.planes if self.reference else None

    @cached_property
    def _noise(self) -> FittedNoise:
        packed = Packing.of(self.given, self.conditions.request).view(self.given)
        kind = "auto" if self.dims > 1 else Gaussian.name
        return estimate(packed, Assumptions(kind, opponent=self.picture.colours == "rgb"))

    @property
    def sigma(self) -> float:
        """The level of white noise, for baselines and for the risk estimate."""
        return self.conditions.request.sigma or self.conditions.add_noise or self._noise.blocks.sigma

    def has_white_noise(self) -> bool:
        return isinstance(self._noise.model, Gaussian)

    def _request(self, method: str, settings: Mapping[str, Any]) -> Request:
        return informed(self.conditions.request, self.picture).updated({"method": method, **settings})

    def _task(self, image: ndarray, request: Request) -> Task:
        """The task for the input, or for a stand-in that only warms the kernels up."""
        return Denoise(request)

    def _solve(self, image: ndarray, method: str, settings: Mapping[str, Any]) -> Result:
        request = self._request(method, settings)
        return in_memory(self._task(image, request), image, runs.start_run(request.tol, request.max_iter, None))

    def warm_up(self, method: str, settings: Mapping[str, Any]) -> None:
        """Load a method's kernels, so that the first to need them is not charged for it."""
        with suppress(TvrestoreError):
            corner = self.given[(slice(None), *(slice(24),) * (self.given.ndim - 1))]
            self._solve(corner, method, {**settings, "max_iter": 1})

    def solve(self, method: str, settings: Mapping[str, Any]) -> Result:
        return self._solve(self.given, method, settings)

    def baseline(self, name: str, settings: Mapping[str, Any], image: ndarray | None = None) -> ndarray:
        return BASELINES[self.task][name][0](
            (self.given if image is None else image).astype(float), **{"sigma": self.sigma, **settings}
        )

    def read(self, path: Path) -> ndarray:
        return files.aligned(io.read(path, "result"), self.picture, "result")

    def as_written(self, image: ndarray) -> ndarray:
        """A result as a file of the input's type would hold it."""
        output = convert.Target.like(self.picture).encode(self.picture, self.picture.unplanes(image))
        return output.planes(output.values())

    def score(self, image: ndarray) -> Scores:
        if self.reference:
            return metrics.score(image, self.reference.planes, self.reference.peak)
        return Scores(residual=math.sqrt(metrics.mean_square_error(image, self.given)))

    def estimate(self, image: ndarray, name: str, settings: Mapping[str, Any]) -> float:
        """The PSNR that SURE expects, from a second run on nudged data."""
        noisy = self.given.astype(float_type(self.given.dtype))
        probe = Probe(noisy, self.sigma or 1e-30, live_cells(self.given))
        if name in BASELINES[self.task]:
            twin = self.baseline(name, settings, probe.nudged)
        else:
            twin = self._solve(probe.nudged, name, settings).image
        # SURE can fall below zero. It is only known to a few hundredths of σ², so it is eased off there, in order.
        risk = probe.risk(image, twin)
        error = (risk + math.hypot(risk, 0.06 * self.sigma**2)) / 2
        whole = self.picture.dtype.kind in "iu"
        peak = self.conditions.peak or metrics.peak_of(self.picture.data if whole else self.given)
        return metrics.decibels(peak**2, error)

    def commands(self) -> list[list[str]]:
        """The commands that lead to a result. The last lacks only its method."""
        axis = "none" if self.conditions.channel_axis is None else self.conditions.channel_axis
        source = str(self.job.input)
        layout = flags({"channel_axis": axis}, "channel_axis")
        layout += flags(vars(self.conditions.request), "spacing", "slicewise")
        if not self.conditions.add_noise:
            return [["tvrestore", self.task, source, *layout]]
        noise = ["--sigma", str(self.conditions.add_noise), "--seed", str(self.conditions.seed)]
        degrade = ["tvrestore", "degrade", source, "-o", "noisy.tif", "--dtype", self.given.dtype.name, *noise]
        return [degrade, ["tvrestore", self.task, "noisy.tif", *layout]]


class Deblurring(Denoising):
    task = "deblur"

    def __init__(self, job: Job, conditions: Conditions) -> None:
        super().__init__(job, conditions)
        if not self.reference:
            raise InputError("deblurring can only be ranked against --reference, or on a sharp image with --add-noise")
        given = conditions.request.psf
        steps = grid_steps(conditions.request.spacing or self.picture.spacing, self.dims)
        self.psf = psf.resolved(
            read_psf(given) if isinstance(given, Path) else given, self.given.shape[-self.dims :], steps
        )

    def _task(self, image: ndarray, request: Request) -> Task:
        return Deblur(replace(request, psf=self.psf if image is self.given else "gaussian:1"))

    def solve(self, method: str, settings: Mapping[str, Any]) -> Result:
        result = super().solve(method, settings)
        return replace(result, params=result.params | {"psf": str(self.conditions.request.psf)}, details={})

    def baseline(self, name: str, settings: Mapping[str, Any], image: ndarray | None = None) -> ndarray:
        return BASELINES[self.task][name][0](self.given.astype(float), self.psf, **settings)

    def commands(self) -> list[list[str]]:
        *before, last = super().commands()
        return [*([*degrade, "--blur", str(self.conditions.request.psf)] for degrade in before), last]


class Enlarging(Denoising):
    """`given` is the input with its cells repeated. With no reference, the input is reduced and is its own."""

    task = "enlarge"

    def __init__(self, job: Job, conditions: Conditions) -> None:
        self.job = job
        self.conditions = conditions
        self.small = picture = files.load(job.input, conditions.channel_axis)
        request = informed(conditions.request, picture)
        self.factors = factors_of(request, picture.space)
        self.dims = solved_dims(picture.space, request.slicewise)
        clean = files.companion(job, "reference")
        values = picture.planes(picture.values())
        if clean is None:
            clean = subdivision.whole_blocks(picture, self.factors)
            self.small, values = degrading.shrunk(picture, self.factors)
            values = damage.add_noise(values, np.random.default_rng(conditions.seed), conditions.add_noise or 0)
            stored = convert.Target.like(self.small).encode(self.small, self.small.unplanes(values))
            values = stored.planes(stored.values())
        self.picture = subdivision.subdivided(self.small, self.factors, in_memory=True)
        self.reference = files.Reference.of(clean, self.picture, conditions.peak)
        self.given = Repeated(values, (1, *self.factors))[()]

    def _request(self, method: str, settings: Mapping[str, Any]) -> Request:
        return informed(self.conditions.request, self.small).updated({"method": method, **settings})

    def _task(self, image: ndarray, request: Request) -> Task:
        return Enlarge(request, self.factors)

    def baseline(self, name: str, settings: Mapping[str, Any], image: ndarray | None = None) -> ndarray:
        small = Thinned(self.given, (1, *self.factors))[()].astype(float)
        return BASELINES[self.task][name][0](push_pull(small, np.isfinite(small)), self.picture.space)

    def commands(self) -> list[list[str]]:
        *_, last = super().commands()
        if "reference" in self.job.companions:
            return [last]
        damaged = flags({"sigma": self.conditions.add_noise, "seed": self.conditions.seed}, "sigma", "seed")
        shrink = ["--shrink", ",".join(map(str, self.factors))]
        degrade = ["tvrestore", "degrade", str(self.job.input), "-o", "small.tif", *shrink, *damaged]
        return [degrade, [*last[:2], "small.tif", *last[3:]]]


class Inpainting(Denoising):
    task = "inpaint"

    def __init__(self, job: Job, conditions: Conditions) -> None:
        super().__init__(job, conditions)
        if not self.reference:
            raise InputError("fills can only be ranked against --reference; an undamaged input may be its own")
        mask = files.companion(job, "mask")
        marked = holes.Marked.of(self.picture, mask, conditions.masking)
        self.hole = holes.find_hole(marked, informed(conditions.request, self.picture)).max(axis=0)
        holes.check_share(float(self.hole.mean()), lambda: float(marked[()].mean()), marked)
        self.given = np.where(self.hole, 0, self.given)

    def _task(self, image: ndarray, request: Request) -> Task:
        hole = (self.hole if image is self.given else np.indices(image.shape[1:]).sum(axis=0) % 5 == 0)[None]
        return Inpaint(request, hole, Shares.of(hole, scan_tiles(image, None)))

    def baseline(self, name: str, settings: Mapping[str, Any], image: ndarray | None = None) -> ndarray:
        return BASELINES[self.task][name][0](self.given.astype(float), self.hole)

    def score(self, image: ndarray) -> Scores:
        assert self.reference
        error = metrics.mean_square_error(image, self.reference.planes, self.hole)
        return replace(super().score(image), hole_psnr=metrics.decibels(self.reference.peak**2, error))

    def commands(self) -> list[list[str]]:
        *before, last = super().commands()
        masking = {**vars(self.conditions.masking), "mask": self.job.companions.get("mask")}
        colour = ("mask_color", "mask_tolerance") if self.conditions.masking.mask_color else ()
        return [*before, last + flags(masking, "mask", "invert_mask", "grow", *colour)]


class Reconstruction:
    task = "reconstruct"
    ranked_by = "rmse"
    dims = 2
    given = None

    def __init__(self, inputs: Sequence[Path], conditions: Conditions) -> None:
        if not conditions.reference:
            raise InputError(
                "it is taken as points or contours, whose surfaces can only be ranked against a true --reference"
            )
        self.inputs = inputs
        self.conditions = conditions
        self.siting = (
            conditions.siting if conditions.siting.sets_grid else replace(conditions.siting, like=conditions.reference)
        )
        self.site = sites.load(inputs, self.siting)
        if (needed := math.prod(self.site.grid.shape) * SURFACE_BYTES) > free_memory():
            rows, columns = self.site.grid.shape
            grid = f"comparing on a grid of {columns:,}×{rows:,} cells needs {limits.size_text(needed)} of memory"
            raise InputError(f"{grid}; give a larger --cell, or a smaller --size or --bounds")
        self.truth = self.site.heights(conditions.reference, "reference")[None]

    def warm_up(self, method: str, settings: Mapping[str, Any]) -> None:
        reconstruct((16, 16), [(0, 0, 0), (0, 9, 1), (9, 0, 2)])

    def solve(self, method: str, settings: Mapping[str, Any]) -> Result:
        result = reconstruct(
            self.site.grid.shape, method=method, keep_blunders=True, **self.site.keywords(), **settings
        )
        return replace(result, image=result.image[None])

    def read(self, path: Path) -> ndarray:
        return self.site.heights(path, "result")[None]

    def as_written(self, image: ndarray) -> ndarray:
        return image

    def score(self, image: ndarray) -> Scores:
        rmse = math.sqrt(metrics.mean_square_error(image, self.truth))
        return replace(metrics.score(image, self.truth, self.conditions.peak or metrics.peak_of(self.truth)), rmse=rmse)

    def commands(self) -> list[list[str]]:
        names = ("like", "cell", "bounds", "size", "crs", "field", "layer", "columns", "delimiter", "decimal", "wrap")
        return [
            ["tvrestore", "reconstruct", *map(str, self.inputs), "-o", "surface.tif", *flags(vars(self.siting), *names)]
        ]


Case = Denoising | Reconstruction
