"""Quality against time beside the fastest peers, and what else a user waits for."""

import os
import subprocess
import time
from functools import partial
from pathlib import Path

import numpy as np
from common import COMMAND, images, noisy, photograph, preset, process, psnr, timed, versus
from PIL import Image

import tvrestore


def _cpu(function, inputs):
    return timed(lambda: [function(image) for image in inputs], clock=time.process_time)


def _plot(points, path):
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    axes = Figure(figsize=(7, 4), layout="constrained").subplots()
    for name, (seconds, score) in points.items():
        axes.plot(seconds, score, "o", color="C0" if name.startswith("tvrestore") else "C1")
        axes.annotate(
            name,
            (seconds, score),
            (5, 4 if name.startswith("tvrestore") else -10),
            textcoords="offset points",
            fontsize=8,
        )
    axes.set(xscale="log", xlabel="CPU seconds per megapixel, on one core", ylabel="Mean PSNR in dB, noise of 25")
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
    axes.tick_params(which="minor", labelbottom=False)
    axes.margins(0.2, 0.1)
    axes.grid(alpha=0.3, which="both")
    axes.figure.savefig(path, dpi=100)


def frontier(options):
    """Grey images on one core. Our times include finding the noise; the peers get their best setting for it."""
    import cv2
    from skimage.restoration import denoise_tv_chambolle

    clean = [image for image in images(options.images).values() if image.ndim == 2]
    inputs = [noisy(image, 25, seed) for seed, image in enumerate(clean)]
    ours = {name: {"method": name} for name in ("rof", "oriented-tv-stokes")}
    ours |= {"fast": preset("fast"), "default": {}, "best": preset("best")}
    runs = {
        f"tvrestore {name}": _cpu(lambda f, given=given: tvrestore.denoise(f, jobs=1, **given).image, inputs)
        for name, given in ours.items()
    }
    cv2.setNumThreads(1)
    runs["OpenCV non-local means"] = _cpu(
        lambda f: cv2.fastNlMeansDenoising(np.clip(np.rint(f), 0, 255).astype(np.uint8), h=23), inputs
    )
    runs["scikit-image TV"] = _cpu(lambda f: denoise_tv_chambolle(f, weight=20), inputs)
    np.savez("in.npz", *inputs)
    for step in (8, 4) if options.vapoursynth else ():
        line = [options.vapoursynth, Path(__file__).with_name("vapoursynth_peer.py"), "in.npz", "out.npz", str(step)]
        runs[f"VapourSynth BM3D, step {step}"] = float(subprocess.check_output(line)), list(np.load("out.npz").values())
    megapixels = sum(image.size for image in clean) / 1e6
    points = {name: (cpu / megapixels, np.mean(list(map(psnr, out, clean)))) for name, (cpu, out) in runs.items()}
    for name, (seconds, score) in points.items():
        print(f"{name}: {score:.2f} dB, {seconds:.3f} CPU seconds per megapixel", flush=True)
    if options.plot:
        _plot(points, options.plot)


def sizes(_):
    """Two cores against one, and prime sides against round ones.

    A model that is solved exactly needs the DCT of the image's own size. On a padded one, `tgv` and `tv-stokes` stall.
    """

    def ratio(*cases):
        """The first case's time per pixel over the second's. They take turns, as the machine's speed drifts."""
        runs = [partial(tvrestore.denoise, noisy(photograph(*shape), 25), **given) for shape, given in cases]
        first, second = np.min([[timed(run, 1)[0] / run.args[0].size for run in runs] for _ in range(5)], axis=0)
        return first / second

    print(f"two cores: {ratio(*(((2048, 2048), {'jobs': jobs}) for jobs in (1, 2))):.2f} times as fast as one")
    for method in ("nonlocal-tv-stokes", "oriented-tv-stokes", "rof", "tv-stokes", "llt"):
        ratios = [
            ratio((prime, {"method": method}), ((side, side), {"method": method}))
            for side, prime in ((512, (509, 521)), (1024, (1021, 1031)), (2048, (2039, 2053)))
        ]
        print(f"{method}, prime sides over round ones: {np.round(ratios, 2)}", flush=True)


def waits(_):
    """Whole processes: a large JPEG beside OpenCV, a first run, and a folder of small files."""

    def save(path, rows, columns, colour=False, seed=0):
        f = noisy(photograph(rows, columns, colour), 12, seed)
        Image.fromarray(np.clip(f, 0, 255).astype(np.uint8)).save(path, quality=95)

    save("large.jpg", 4000, 6000, True)
    save("small.png", 512, 512)
    small = [*COMMAND, "denoise", "small.png", "-q"]
    print(f"first run: {process(small, env=os.environ | {'NUMBA_CACHE_DIR': str(Path('cache').resolve())})[0]:.1f} s")
    start = process(small, 3)[0]
    Path("folder").mkdir()
    for seed in range(200):
        save(f"folder/{seed}.png", 256, 256, seed=seed)
    arrays = [np.asarray(Image.open(path)) for path in Path("folder").iterdir()]
    solving = timed(lambda: [tvrestore.denoise(f) for f in arrays], 2)[0]
    whole = process([*COMMAND, "denoise", "folder", "-o", "done", "-q"], 2)[0]
    print(f"200 files: {whole:.1f} s; solving {solving:.1f} s; one file {start:.1f} s", flush=True)
    seconds, peak = process([*COMMAND, "denoise", "large.jpg", "-q"], 2)
    script = "import cv2; cv2.imwrite('cv.jpg', cv2.fastNlMeansDenoisingColored(cv2.imread('large.jpg'), None, 10, 10))"
    versus(f"24 megapixels, {peak / 1e9:.2f} GB", seconds, process([COMMAND[0], "-c", script])[0], "OpenCV")
