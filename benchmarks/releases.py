"""This checkout's CPU time beside that of an earlier release, on one core. The two take turns."""

import os
import pickle
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
from common import images, noisy, photograph, psnr
from PIL import Image

TURNS = 3
IN_PROCESS = """
import pickle, sys, time, tvrestore
inputs, method = pickle.load(open("job.pickle", "rb"))
for _ in range(2):
    started = time.process_time()
    results = [tvrestore.denoise(f, method, jobs=1) for f in inputs]
    seconds = time.process_time() - started
pickle.dump((seconds, [one.image for one in results]), open("done.pickle", "wb"))
"""


def _run(checkout, *arguments, **variables):
    """The CPU seconds of a Python process that imports from a checkout, with its bytecode cached as pip would."""
    given = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    given |= {"PYTHONPATH": str(checkout), "PYTHONPYCACHEPREFIX": str(Path("bytecode").resolve()), **variables}
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, *map(str, arguments)], env=given, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _report(label, checkouts, measure):
    """`measure` gives a checkout's seconds and its PSNR."""
    ours, theirs = np.min([[measure(checkout) for checkout in checkouts] for _ in range(TURNS)], axis=0)
    times = f"{ours[0]:.2f} CPU s against {theirs[0]:.2f}, or {ours[0] / theirs[0]:.2f}"
    print(f"{label}: {times}; {ours[1]:.2f} dB against {theirs[1]:.2f}", flush=True)


def _on_arrays(clean, method):
    inputs = [noisy(image, 25, seed) for seed, image in enumerate(clean)]
    Path("job.pickle").write_bytes(pickle.dumps((inputs, method)))

    def measure(checkout):
        _run(checkout, "-c", IN_PROCESS)
        seconds, results = pickle.loads(Path("done.pickle").read_bytes())
        return seconds, np.mean(list(map(psnr, results, clean)))

    return measure


def _on_file(shot, clean, is_first_run=False):
    def measure(checkout):
        cache = {"NUMBA_CACHE_DIR": str(Path(os.urandom(4).hex()).resolve())} if is_first_run else {}
        output = Path("restored").with_suffix(shot.suffix)
        seconds = _run(checkout, "-m", "tvrestore", "denoise", shot, "-o", output, "--jobs", 1, **cache)
        return seconds, psnr(np.float32(Image.open(output)), clean)

    return measure


def release(options):
    """--images with noise of 25, three slow methods, a first run, and the files NAME_real.jpg of --pairs."""
    checkouts = Path(__file__).resolve().parent.parent, options.release
    _report("default", checkouts, _on_arrays(list(images(options.images).values()), None))
    grey = photograph(512, 512).astype(np.float32)
    for method in ("mean-curvature", "tgv", "tv-stokes"):
        _report(method, checkouts, _on_arrays([grey], method))
    Image.fromarray(np.uint8(noisy(grey, 12).clip(0, 255))).save("small.png")
    _report("first run", checkouts, _on_file(Path("small.png"), grey, True))
    for shot in (path for folder in options.pairs for path in sorted(folder.glob("*_real.jpg"))):
        clean = np.float32(Image.open(str(shot).replace("_real", "_mean")))
        _report(f"{shot.name}, {clean.size / 3e6:.1f} megapixels", checkouts, _on_file(shot, clean))
