"""Leave a survey's blunders out, and name them: wild places first, and then wild heights."""

import logging
from dataclasses import replace

import numpy as np
from numpy import ndarray

from ...errors import listed
from ...io.geo.features import Features
from ...tasks.reconstruct import blunders, strays, wild_lines
from .inputs import Input, about

MAX_NAMED = 6  # blunders in a warning
log = logging.getLogger("tvrestore")


def _at(one: Input, is_kept: ndarray) -> Input:
    """An input with only some of its `places()`."""
    found = one.features
    tables = (found.points, found.vectors, found.tangents)
    masks = np.split(is_kept, np.cumsum([*map(len, tables), *(len(line) for _, line in found.lines)]))
    points, vectors, tangents = (table[mask] for table, mask in zip(tables, masks))
    lines = [(level, line[mask]) for (level, line), mask in zip(found.lines, masks[3:]) if mask.sum() > 1]
    origins = None if found.origins is None else found.origins[masks[0]]
    found = replace(found, points=points, lines=lines, vectors=vectors, tangents=tangents, origins=origins)
    return replace(one, features=found)


def without_wild_places(inputs: list[Input]) -> tuple[list[Input], list[list[float]]]:
    """The inputs without their wild places, and the points at those. All inputs are screened together."""
    tables = [one.features.places() for one in inputs]
    wild, distant = strays.screen(np.concatenate(tables) if len(tables) > 1 else tables[0])
    if len(distant):
        log.warning(
            f"{len(distant):,} place(s) lie far from the rest, and the grid spans them all; --bounds chooses a part"
        )
    kept = []
    points = []
    start = 0
    for one, table in zip(inputs, tables):
        own = wild[(start <= wild) & (wild < start + len(table))] - start
        start += len(table)
        if not len(own):
            kept.append(one)
            continue
        named = ["{:.10g}, {:.10g}".format(*table[k]) for k in own[:MAX_NAMED]]
        named = [f"{place} ({line})" if (line := one.line(k)) else f"({place})" for place, k in zip(named, own)]
        with about(one.path):
            log.warning(
                f"{len(own):,} wild place(s), far from the rest, are left out: "
                f"{listed(named + [''] * (len(own) - MAX_NAMED), MAX_NAMED)}; --keep-blunders fits them too"
            )
        is_kept = np.ones(len(table), bool)
        is_kept[own] = False
        points += one.features.points[own[own < len(one.features.points)]].tolist()
        kept += [_at(one, is_kept)] if is_kept.any() else []
    return kept, points


def without_wild_lines(inputs: list[Input]) -> tuple[list[Input], list[list[float]]]:
    """The inputs without the contours whose level is wild, and the first vertex of each of those."""
    contours = [line for one in inputs for line in one.features.lines]
    wild = wild_lines.screen(contours)
    kept = []
    start = 0
    for one in inputs:
        lines = dict(enumerate(one.features.lines, start))
        start += len(lines)
        if own := [lines.pop(number) for number in wild if number in lines]:
            named = ["{:.12g} (from {:.10g}, {:.10g})".format(level, *line[0]) for level, line in own]
            with about(one.path):
                log.warning(
                    f"{len(own)} contour(s) at a wild level are left out: {listed(named, MAX_NAMED)}; "
                    "--keep-blunders fits them too"
                )
        kept.append(replace(one, features=replace(one.features, lines=list(lines.values()))))
    return kept, [[*contours[number][1][0].tolist(), float(contours[number][0])] for number in wild]


def without_wild_heights(inputs: list[Input]) -> tuple[list[Features], list[list[float]]]:
    """Each input's features without their wild heights, and those. All inputs are screened together."""
    tables = [np.empty((0, 3)) if one.is_trusted else one.features.points for one in inputs]
    points = np.concatenate(tables) if len(tables) > 1 else tables[0]
    contours = [line for one in inputs for line in one.features.lines]
    wild = blunders.screen(points[:, [1, 0, 2]] * [-1, 1, 1], contours, (1, 1))
    if not len(wild):
        return [one.features for one in inputs], []
    wild = wild[np.argsort(-np.abs(points[wild, 2] - np.median(points[:, 2])))]
    kept = []
    start = 0
    for one, table in zip(inputs, tables):
        own = wild[(start <= wild) & (wild < start + len(table))] - start
        start += len(table)
        if not len(own):
            kept.append(one.features)
            continue
        named = [f"{table[k, 2]:.12g} ({one.where(k)})" for k in own[:MAX_NAMED]] + [""] * (len(own) - MAX_NAMED)
        with about(one.path):
            log.warning(
                f"{len(own):,} wild height(s) are left out: {listed(named, MAX_NAMED)}; --keep-blunders fits them too"
            )
        kept.append(replace(one.features, points=np.delete(table, own, axis=0)))
    return kept, points[np.sort(wild)].tolist()
