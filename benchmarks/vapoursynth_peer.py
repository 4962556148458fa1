"""Time VapourSynth's BM3DCPU on one core. It needs its own Python, so `frontier` runs this as a script.

Arguments: a .npz of noisy grey images, a .npz for the results, and block_step. It prints the CPU seconds.
"""

import sys
import time

import numpy as np
import vapoursynth as vs

SIGMA = 33  # its best setting on Set12 for noise of 25


def denoised(image, step):
    blank = vs.core.std.BlankClip(width=image.shape[1], height=image.shape[0], format=vs.GRAYS, length=1)
    frame = blank.get_frame(0).copy()
    np.asarray(frame[0])[:] = image / 255
    clip = vs.core.std.ModifyFrame(blank, blank, lambda n, f: frame)
    settings = {"sigma": SIGMA, "block_step": step, "bm_range": 12}
    final = vs.core.bm3dcpu.BM3D(clip, ref=vs.core.bm3dcpu.BM3D(clip, **settings), **settings)
    return 255 * np.array(final.get_frame(0)[0])


vs.core.num_threads = 1
inputs, times = list(np.load(sys.argv[1]).values()), []
for _ in range(3):
    started = time.process_time()
    results = [denoised(image, int(sys.argv[3])) for image in inputs]
    times.append(time.process_time() - started)
np.savez(sys.argv[2], *results)
print(min(times))
