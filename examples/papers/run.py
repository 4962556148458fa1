"""Repeat each source's central experiment: print the measurements, and draw them into a folder.

Usage: run.py FOLDER [EXPERIMENT...]. The photograph is scikit-image's "camera" (CC0, by Lav Varshney).
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage
from skimage import data
from skimage.measure import find_contours

from tvrestore import denoise, inpaint, reconstruct

CAMERA = data.camera()[60:316, 140:396].astype(float)
Y, X = np.mgrid[:64, :64] - 31.5


def noisy(clean, sigma):
    return clean + np.random.default_rng(0).normal(0, sigma, clean.shape)


def rms(a, b=0):
    return float(np.sqrt(np.mean((a - b) ** 2)))


def scored(images, clean):
    """The images, with their PSNR in their names."""
    return {f"{name}: {20 * np.log10(255 / rms(image, clean)):.2f} dB": image for name, image in images.items()}


def elo_solvers():
    f, params = noisy(data.camera(), 14), {"delta": 21.3, "weight": 12, "eps": 10}
    exact, images = denoise(f, "tv-stokes", tol=1e-6, **params).image, {}
    denoise(f, "tv-stokes", **params)  # loads the single-precision kernels
    for solver, tol in (("admm", 1e-3), ("dual", 7e-4), ("primal", 2e-4)):
        r = denoise(f, "tv-stokes", solver=solver, tol=tol, **params)
        images[f"{solver}: {r.seconds:.3g} s, {r.iterations} iterations, off by {rms(r.image, exact):.2f}"] = r.image
    return images


def rto_models():
    f = noisy(CAMERA, 20)
    images = {name: denoise(f, name).image for name in ("rof", "lot", "tv-stokes")}
    images["tv-stokes as published"] = denoise(f, "tv-stokes", eps=0, rule="discrepancy", sigma=20).image
    ramp = 2 * X + 0.6 * Y + 70 * (X > 0)
    for name in ("rof", "tv-stokes", "tgv", "gradient-fit"):
        slopes = np.diff(denoise(noisy(ramp, 10), name).image - ramp)[:, np.r_[2:27, 36:61]]
        print(f"  slope error on a ramp, {name}: {rms(slopes):.2f}")
    return scored(images, CAMERA)


def dss_spline():
    t = np.arange(1, 65) / 64
    heavisine = 4 * np.sin(4 * np.pi * t) - np.sign(t - 0.3) - np.sign(0.72 - t)
    fits = {alpha: denoise(heavisine, "gradient-fit", order=2, alpha=alpha, weight=50) for alpha in (0, 2)}
    return {"Heavisine": heavisine} | {f"alpha {a}: knots {r.details['knots']}": r.image for a, r in fits.items()}


def dss_table():
    y, x = np.mgrid[:256, :256]
    clean = np.where(np.hypot(y - 90, x - 90) < 60, 250 - 2 * np.hypot(y - 90, x - 90), 0.4 * x)
    clean = np.where((abs(y - 185) < 45) & (abs(x - 170) < 60), 255 - 0.9 * y + 0.5 * x, clean)
    f = noisy(clean, clean.std() / 10 ** (11.16 / 20))
    images = {"ROF 50": denoise(f, "rof", weight=50).image}
    for alpha, weight in ((0, 20), (0, 50), (1.2, 50)):
        images[f"TV2 {alpha}, {weight}"] = denoise(f, "gradient-fit", alpha=alpha, weight=weight).image
    images["DR 1, 1000"] = denoise(f, "diffusion-reaction", alpha=1, weight=1000, contrast=1, max_iter=500).image
    return {
        f"{name}: SNR {20 * np.log10(clean.std() / rms(image, clean)):.2f}": image for name, image in images.items()
    }


def wu_iteration():
    f = noisy(CAMERA, 16)
    images = {f"iterated, {s}": denoise(f, "iterated-tv-stokes", step=s).image for s in ("first", "second", "both")}
    return scored({"bregman": denoise(f, "bregman").image, **images}, CAMERA)


def wu_volume():
    clean = 128 + 80 * np.tanh(50 * ndimage.gaussian_filter(noisy(np.zeros((48, 48, 48)), 1), 5))
    f = noisy(clean, 20)
    images = {"rof": denoise(f, "rof").image, "tv-stokes": denoise(f, "tv-stokes").image}
    images["tv-stokes by slice"] = denoise(f, "tv-stokes", slicewise=True).image
    return {name: volume[24] for name, volume in scored(images, clean).items()}


def wu_surfaces():
    images = {}
    for name, radius in (("cone", np.hypot(X, Y)), ("pyramid", np.maximum(abs(X), abs(Y)))):
        lines = [(level, line) for level in (20, 50, 80) for line in find_contours(100 - 3 * radius, level)]
        for method in ("terrain", "vector-matching"):
            surface = reconstruct(X.shape, contours=lines, method=method).image
            images[f"{name}, {method}: RMSE {rms(surface, 100 - 3 * radius):.2f}"] = sum(np.gradient(surface))
    return images


def brito_shapes():
    images = {}
    for name, shape, hole in (
        ("bar", abs(Y) < 4, (abs(Y) < 18) & (abs(X) < 10)),
        ("disc", np.hypot(Y - 4.5, X) < 22, (abs(Y + 15) < 9) & (abs(X) < 15)),
    ):
        for method in ("tv", "cdd", "elastica"):
            image = inpaint(255.0 * shape, hole, method).image
            images[f"{name}, {method}: {np.mean(image[shape & hole] > 127):.0%} filled"] = image
    return images


def brito_cycles():
    def solve(side, solver, tol, **params):
        f = noisy(ndimage.zoom(CAMERA, side / 256, order=1), 25)
        return denoise(f, "mean-curvature", solver=solver, tol=tol, **params)

    surface, curves = {"weight": 650_000, "beta": 255}, {}
    solve(32, "multigrid", 1e-6, **surface)  # loads the kernels
    for side in (128, 256, 512, 1024):
        r = solve(side, "multigrid", 1e-6, **surface)
        curves[f"{side}², beta 255: {r.iterations} cycles, {r.seconds:.2f} s"] = np.log10(
            [h.residual for h in r.history]
        )
    print(f"  512², the smoother alone: {solve(512, 'fixed-point', 1e-6, **surface).seconds:.2f} s")
    times = [solve(128, solver, 1e-6, **surface).seconds for solver in ("multigrid", "explicit")]
    print(f"  128², multigrid {times[0]:.2f} s, explicit {times[1]:.2f} s")
    for side in (128, 256, 512):
        r = solve(side, "multigrid", 1e-6, weight=440, beta=12.5)
        print(f"  {side}², beta 12.5: {r.iterations} cycles, converged: {r.converged}")
    return curves


def brito_weak_channel():
    clean = np.stack([100 + 12 * (X > 0), 100 + 2 * abs(X), 30 + 190 * (abs(X) + abs(Y) < 20)], axis=-1)
    images = {}
    for coupling, weight in (("channel", 150), ("global", 150 * 3**0.5)):
        params = {"coupling": coupling, "basis": "own", "weight": weight, "beta": 5}
        weak = denoise(noisy(clean, 5), "mean-curvature", **params).image[..., 0]
        images[
            f"{coupling}: step {np.mean(weak[:, 32] - weak[:, 31]):.1f} of 12, RMSE {rms(weak, clean[..., 0]):.2f}"
        ] = weak
    return images


EXPERIMENTS = [elo_solvers, rto_models, dss_spline, dss_table, wu_iteration, wu_volume, wu_surfaces]
EXPERIMENTS += [brito_shapes, brito_cycles, brito_weak_channel]

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for experiment in (one for one in EXPERIMENTS if one.__name__ in (sys.argv[2:] or [one.__name__])):
        print(experiment.__name__, flush=True)
        panels = experiment()
        figure = Figure(figsize=(3.6 * len(panels), 3.9), layout="constrained")
        for axes, (title, values) in zip(figure.subplots(1, len(panels)), panels.items()):
            print(f"  {title}", flush=True)
            axes.set_title(title, fontsize=8)
            axes.plot(values, ".-") if values.ndim == 1 else axes.imshow(values, cmap="gray")
        figure.savefig(folder / f"{experiment.__name__}.png")
