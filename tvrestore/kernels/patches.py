"""Fill a hole with copied patches, in priority order. Images are (rows, columns, channels)."""

import numpy as np
from numpy import ndarray

from .compile import helper, kernel


@kernel
def rank(
    image: ndarray,
    confidence: ndarray,
    radius: int,
    top: int,
    bottom: int,
    left: int,
    right: int,
    priority: ndarray,
    best_in_row: ndarray,
) -> None:
    """Rank the hole's front inside a box: the patch's confidence, times the strongest edge that meets the front.

    A confidence of 0 marks a cell that is still empty. Cells off the front get a priority of 0.
    """
    height, width, channels = image.shape
    for y in range(max(top, 0), min(bottom, height)):
        for x in range(max(left, 0), min(right, width)):
            priority[y, x] = 0
            if confidence[y, x] > 0:
                continue
            ny = 0.0
            nx = 0.0
            touching = False
            for j in range(max(y - 1, 0), min(y + 2, height)):
                for i in range(max(x - 1, 0), min(x + 2, width)):
                    if confidence[j, i] > 0:
                        ny = ny + (j - y)
                        nx = nx + (i - x)
                        touching = True
            if not touching:
                continue
            trust = 0.0
            edge = 0.0
            for j in range(max(y - radius, 0), min(y + radius + 1, height)):
                for i in range(max(x - radius, 0), min(x + radius + 1, width)):
                    trust += confidence[j, i]
                    if (
                        j + 1 < height
                        and i + 1 < width
                        and min(confidence[j, i], confidence[j + 1, i], confidence[j, i + 1]) > 0
                    ):
                        flow = 0.0
                        for c in range(channels):
                            flow += abs(
                                (image[j + 1, i, c] - image[j, i, c]) * nx - (image[j, i + 1, c] - image[j, i, c]) * ny
                            )
                        edge = max(edge, flow)
            priority[y, x] = trust * (0.05 + edge / (channels * max(np.sqrt(ny * ny + nx * nx), 1.0)))
        max_count = 0
        for x in range(width):
            if priority[y, x] > priority[y, max_count]:
                max_count = x
        best_in_row[y] = max_count


@helper
def _search(
    image: ndarray,
    confidence: ndarray,
    source: ndarray,
    usable: ndarray,
    radius: int,
    y: int,
    x: int,
    around_y: int,
    around_x: int,
    search_radius: int,
    best: tuple[float, int, int],
) -> tuple[float, int, int]:
    """The usable patch near a cell that differs least from what is filled around (y, x), if it beats `best`."""
    height, width, channels = image.shape
    for sy in range(max(around_y - search_radius, 0), min(around_y + search_radius + 1, height)):
        for sx in range(max(around_x - search_radius, 0), min(around_x + search_radius + 1, width)):
            if not usable[sy, sx]:
                continue
            cost = 1e-9 * ((sy - y) ** 2 + (sx - x) ** 2)  # ties go to the nearest
            for j in range(max(-radius, -y), min(radius + 1, height - y)):
                for i in range(max(-radius, -x), min(radius + 1, width - x)):
                    if confidence[y + j, x + i] > 0:
                        for c in range(channels):
                            cost += (image[y + j, x + i, c] - source[sy + j, sx + i, c]) ** 2
                if cost >= best[0]:
                    break
            if cost < best[0]:
                best = (cost, sy, sx)
    return best


@kernel
def copy_best(
    image: ndarray,
    confidence: ndarray,
    source: ndarray,
    usable: ndarray,
    shifts: ndarray,
    radius: int,
    search_radius: int,
    y: int,
    x: int,
) -> tuple[int, float]:
    """Fill the empty cells of the patch at (y, x). Returns how many, and the mismatch.

    It looks within `search_radius`, and where its filled neighbours came from, which `shifts` remembers.
    """
    height, width, channels = image.shape
    best = (np.inf, 0, 0)
    trust = 0.0
    filled = 0
    top = max(y - radius, 0)
    bottom = min(y + radius + 1, height)
    left = max(x - radius, 0)
    right = min(x + radius + 1, width)
    for j in range(top, bottom, 2):
        for i in range(left, right, 2):
            if shifts[j, i, 0] or shifts[j, i, 1]:
                best = _search(
                    image, confidence, source, usable, radius, y, x, y + shifts[j, i, 0], x + shifts[j, i, 1], 2, best
                )
    while True:
        best = _search(image, confidence, source, usable, radius, y, x, y, x, search_radius, best)
        if best[0] < np.inf:
            break
        search_radius *= 2
    for j in range(top, bottom):
        for i in range(left, right):
            trust += confidence[j, i]
    for j in range(top, bottom):
        for i in range(left, right):
            if confidence[j, i] == 0:
                filled += 1
                confidence[j, i] = max(trust / (2 * radius + 1) ** 2, 1e-20)
                shifts[j, i, 0] = best[1] - y
                shifts[j, i, 1] = best[2] - x
                for c in range(channels):
                    image[j, i, c] = source[j + best[1] - y, i + best[2] - x, c]
    return filled, best[0]
