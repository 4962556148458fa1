"""Plug and play: any denoiser as the prior of any degradation, by half-quadratic splitting.

Each round steps back to the data and then denoises, at noise levels that fall geometrically. See Zhang, Li, Zuo, Zhang,
Van Gool and Timofte, "Plug-and-play image restoration with deep denoiser prior".
"""

from collections.abc import Callable, Sequence

from numpy import ndarray

from .run import Measure, Run, Stop

# A scene and a noise level give another scene.
Step = Callable[[ndarray, float], ndarray]


def solve(nearest: Step, denoise: Step, start: ndarray, levels: Sequence[float], run: Run) -> ndarray:
    """The history has each round's change of the scene. The schedule is part of the model, so no tolerance ends it."""
    scene = start
    done = 0

    def advance(_: int) -> Measure:
        nonlocal scene, done
        before = scene
        scene = denoise(nearest(scene, levels[done]), levels[done])
        done += 1
        return Measure.of_change(before, scene)._replace(residual=1 - done / len(levels))

    if len(levels):
        run.search("rounds", advance, Stop(1e-9, len(levels)))
    return scene
