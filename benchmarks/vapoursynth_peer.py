"""Time VapourSynth's BM3DCPU on one core. It needs its own Python, so `frontier` runs this as a script.

Arguments: a .npz of noisy arrays, a .npz for the results, their kind (grey, colour or video), block_step, and the
peer's sigma. It prints the CPU seconds.
"""

import sys
import time

import numpy as np
import vapoursynth as vs

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]], np.float32) / np.float32([[3], [2], [6]]) ** 0.5


def clip_of(frames):
    """A clip of (frames, planes, rows, columns)."""
    count, planes, height, width = frames.shape
    blank = vs.core.std.BlankClip(width=width, height=height, format=(vs.GRAYS, vs.YUV444PS)[planes > 1], length=count)

    def filled(n, f):
        frame = f.copy()
        for k in range(planes):
            np.asarray(frame[k])[:] = frames[n, k] / 255
        return frame

    return vs.core.std.ModifyFrame(blank, blank, filled)


def both_stages(frames, function, **settings):
    clip = clip_of(frames)
    final = function(clip, ref=function(clip, **settings), **settings)
    return 255 * np.array([[np.array(plane) for plane in frame] for frame in final.frames()])


def denoised(array, kind, step, sigma):
    peer, settings = vs.core.bm3dcpu, {"sigma": sigma, "block_step": step}
    if kind == "video":
        return both_stages(array[:, None], peer.BM3Dv2, radius=2, **settings)[:, 0]
    if kind == "grey":
        return both_stages(array[None, None], peer.BM3D, bm_range=12, **settings)[0, 0]
    planes = np.einsum("ij,yxj->iyx", OPPONENT, array)
    planes = both_stages(planes[None], peer.BM3D, bm_range=12, chroma=True, **settings)[0]
    return np.einsum("ij,iyx->yxj", OPPONENT, planes)


vs.core.num_threads = 1
source, target, kind, step, sigma = sys.argv[1:]
inputs, times = list(np.load(source).values()), []
for _ in range(3):
    started = time.process_time()
    results = [denoised(array, kind, int(step), float(sigma)) for array in inputs]
    times.append(time.process_time() - started)
np.savez(target, *results)
print(min(times))
