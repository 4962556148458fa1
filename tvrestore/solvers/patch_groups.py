"""Filter an image by groups of similar patches, given a first estimate of it and the spectrum of its noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ..threads import spread

PATCH, STEP, GROUP = 8, 4, 16
FAR = 1e6  # no patch that holds this value is near to any other
WINDOW = np.outer(np.kaiser(PATCH, 2), np.kaiser(PATCH, 2)).astype(np.float32)
PHASES = ((0, 0), (2, 2), (0, 2), (2, 0))
TRUST = 0.35  # the share of the noisy image in what is matched; the pilot alone has lost the finest texture
OVERLAP = 0.08  # patches that overlap share their noise, so each shared pixel is charged this share of its variance
# For the mean patch of a group, and for its other Haar terms: the factors on p², p·y, p² in the four neighbouring
# bands, and the noise variance, whose sum is the signal's energy; then the share of p that y is shrunk towards.
# y is the noisy coefficient and p the pilot's. fitting/patch_terms.py finds them.
TERMS = np.array([[1.42, 0.37, 1.4, -1.2, 0.89], [0.24, 0.38, 0.2, -1.14, 0.03]], np.float32)


@dataclass(frozen=True)
class Frame:
    """An image of `shape`, mirrored out to whole patches, inside a margin for a search of `reach` pixels.

    The grid of patches starts `phase` pixels before the image.
    """

    shape: tuple[int, ...]
    reach: int
    phase: tuple[int, int] = (0, 0)

    @property
    def grid(self) -> tuple[int, ...]:
        """The number of patches along each axis."""
        return tuple(max(-((PATCH - n - lead) // STEP), 1) + 1 for n, lead in zip(self.shape, self.phase))

    def embed(self, image: ndarray, margin: float = 0) -> ndarray:
        """The image in its frame."""
        sizes = [STEP * (count + 1) for count in self.grid]
        # The last lanes of a search overshoot, and rows of a power of two would evict each other from the cache.
        out = np.full((sizes[0] + 2 * self.reach, (sizes[1] + 2 * self.reach + 8) | 16), margin, np.float32)
        widths = [(lead, size - n - lead) for lead, size, n in zip(self.phase, sizes, self.shape)]
        out[tuple(slice(self.reach, self.reach + size) for size in sizes)] = np.pad(image, widths, "symmetric")
        return out

    def crop(self, framed: ndarray) -> ndarray:
        """The image, out of its frame."""
        return framed[tuple(slice(self.reach + lead, self.reach + lead + n) for lead, n in zip(self.phase, self.shape))]

    def at_patches(self, cells: ndarray) -> ndarray:
        """For each patch of the grid, the mean of a map over the four 4×4 cells that it covers."""
        wide = np.pad(cells, [(0, max(count + 1 - n, 0)) for count, n in zip(self.grid, cells.shape)], "edge")
        means = (wide[1:, 1:] + wide[1:, :-1] + wide[:-1, 1:] + wide[:-1, :-1]) / 4
        return np.ascontiguousarray(means[: self.grid[0], : self.grid[1]], np.float32)

    def strips(self) -> list[slice]:
        """Rows of the grid, in pieces so tall that only neighbours write to the same pixels."""
        rows = max(16, (2 * self.reach + PATCH) // STEP + 1)
        return [slice(start, min(start + rows, self.grid[0])) for start in range(0, self.grid[0], rows)]


def charges(reach: int, per_pixel: float) -> ndarray:
    """What is added to each candidate's distance: `per_pixel` for each pixel that it shares with the patch.

    A search reaches one pixel less to the right than to the left, so that its rows fill whole lanes.
    """
    down, across = np.arange(-reach, reach + 1), np.arange(-reach, -reach + 8 * -(-reach // 4))
    shared = np.outer(*(np.maximum(PATCH - np.abs(shifts), 0) for shifts in (down, across)))
    # Among equals the closest wins, and the patch itself comes first.
    out = per_pixel * shared + 1e-20 * (1 + np.add.outer(down**2, across**2))
    out[reach, reach] = 1e-30
    out[:, across > reach] = FAR**3
    return out.astype(np.float32)


def match(frame: Frame, guide: ndarray, overlap: float) -> ndarray:
    """For each patch of the grid, the flat indices in the frame of its group: (rows, columns, 16)."""
    from ..kernels import matching

    framed, reach = frame.embed(guide, FAR), frame.reach
    costs, stride = charges(reach, overlap), framed.shape[1]
    shifts = np.add.outer((np.arange(len(costs)) - reach) * stride, np.arange(costs.shape[1]) - reach).ravel()
    groups = np.empty((*frame.grid, GROUP), np.int64)

    def work(rows: slice) -> None:
        cells, keys = np.empty(2 * (len(groups[rows]) + 1) * costs.size, np.float32), np.empty(GROUP, np.float32)
        corner = (reach + STEP * rows.start) * stride + reach
        matching.match(framed, corner, costs, shifts, cells, keys, keys.view(np.int32), groups[rows])

    spread(work, frame.strips())
    return groups


def accumulate(
    frame: Frame, groups: ndarray, noisy: ndarray, pilot: ndarray, variance: ndarray, shares: ndarray | None = None
) -> tuple[ndarray, ndarray]:
    """The weighted sum of one channel's filtered patches, and the sum of the weights.

    `variance` (8, 8) is the noise's in each band of the DCT. `shares` multiplies it, for each 4×4 cell of the image.
    """
    from ..kernels import groups as kernels

    noisy, pilot = frame.embed(noisy), frame.embed(pilot)
    sums, weights = np.zeros_like(noisy), np.zeros_like(noisy)
    bands = np.ascontiguousarray(np.maximum(variance.T, 1e-24), np.float32)
    levels = np.ones(frame.grid, np.float32) if shares is None else frame.at_patches(shares)

    def work(rows: slice) -> None:
        scratch = np.empty(kernels.SCRATCH, np.float32)
        own = groups[rows].reshape(-1, GROUP)
        kernels.filter_groups(noisy, pilot, own, bands, levels[rows], TERMS, WINDOW, scratch, sums, weights)

    # Alternate strips never meet, so every pixel's sum has one order on any number of cores.
    for parity in (0, 1):
        spread(work, frame.strips()[parity::2])
    return frame.crop(sums), frame.crop(weights)


def filtered(
    noisy: ndarray, pilot: ndarray, variances: ndarray, shares: ndarray | None, reach: int, grids: int,
    report: Callable[[], object] = lambda: None,
) -> ndarray:  # fmt: skip
    """Filter (channels, rows, columns) in groups that are matched on the first channel, from `grids` shifted grids.

    `report` is called after each channel of each grid.
    """
    guide, overlap = pilot[0] + TRUST * (noisy[0] - pilot[0]), OVERLAP * float(variances[0].mean())
    sums, weights = np.zeros(noisy.shape, np.float32), np.zeros(noisy.shape, np.float32)
    for phase in PHASES[:grids]:
        frame = Frame(guide.shape, reach, phase)
        groups = match(frame, guide, overlap)
        for c, variance in enumerate(variances):
            for total, part in zip((sums, weights), accumulate(frame, groups, noisy[c], pilot[c], variance, shares)):
                total[c] += part
            report()
    return np.divide(sums, weights, out=sums)
