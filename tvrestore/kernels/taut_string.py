"""The shortest path through a tube, by the funnel algorithm, in linear time."""

from numpy import ndarray

from .compile import kernel


@kernel
def pull_taut(sums: ndarray, radius: float, chains: ndarray, ends: ndarray, slopes: ndarray) -> None:
    """Write the slopes of the shortest path within `radius` of `sums` that meets both of its ends.

    From the last fixed knot, `chains[0]` lists the corners of the taut path to the newest point of
    the floor, and `chains[1]` those to the ceiling. `ends` holds each chain's first and last place.
    """
    last = sums.size - 1
    knot = 0
    height = sums[0]
    for i in range(1, last + 1):
        for side in range(2):
            sign = 2 * side - 1
            other = 1 - side
            y = sums[i] + (sign * radius if i < last else 0.0)
            while ends[side, 1] > ends[side, 0]:  # drop corners that the new point sees past
                top = chains[side, ends[side, 1] - 1]
                base = knot
                level = height
                if ends[side, 1] - ends[side, 0] > 1:
                    base = chains[side, ends[side, 1] - 2]
                    level = sums[base] + sign * radius
                if sign * ((y - level) * (top - base) - (sums[top] + sign * radius - level) * (i - base)) > 0:
                    break
                ends[side, 1] -= 1
            while ends[side, 1] == ends[side, 0] and ends[other, 1] > ends[other, 0]:
                corner = chains[other, ends[other, 0]]  # the other wall may now block the straight line
                level = sums[corner] - sign * radius
                if corner == i or sign * ((y - height) * (corner - knot) - (level - height) * (i - knot)) >= 0:
                    break
                for k in range(knot, corner):
                    slopes[k] = (level - height) / (corner - knot)
                knot = corner
                height = level
                ends[other, 0] += 1
            chains[side, ends[side, 1]] = i
            ends[side, 1] += 1
    for side in range(2):  # at most one chain still has corners before the end
        for place in range(ends[side, 0], ends[side, 1] - 1):
            corner = chains[side, place]
            level = sums[corner] + (2 * side - 1) * radius
            if corner > knot:
                for k in range(knot, corner):
                    slopes[k] = (level - height) / (corner - knot)
                knot = corner
                height = level
    for k in range(knot, last):
        slopes[k] = (sums[last] - height) / (last - knot)
