"""Each source's central experiments. One yields `Panel`s to draw, and dictionaries of figures for the page.

`holds` guards a verdict of page.md: if a figure stops supporting it, no page is written.
"""

import time
from typing import NamedTuple

import numpy as np
from scenes import CAMERA, X, Y, noisy, photograph, ring, text
from scipy import ndimage
from skimage.measure import find_contours

from tvrestore import InputError, denoise, inpaint, reconstruct

SIDES = (128, 256, 512, 1024)
THESIS = {"a": 1, "beta": 25.5, "smoothing": 15, "sweeps": 10}
ONE_RULE = {"rule": "discrepancy"}


class Panel(NamedTuple):
    title: str
    values: np.ndarray


def holds(condition, verdict):
    if not condition:
        raise SystemExit(f"the figures no longer show that {verdict}; rewrite that verdict in page.md")


def rms(a, b=0):
    return float(np.sqrt(np.mean((a - b) ** 2)))


def scored(images, clean, peak=255):
    """Yield the images, and return their PSNR. With the clean image's deviation as `peak`, that is SNR."""
    scores = {name: 20 * np.log10(peak / rms(image, clean)) for name, image in images.items()}
    yield from (Panel(f"{name}: {scores[name]:.2f} dB", image) for name, image in images.items())
    yield scores
    return scores


def timed(function, *arguments, **options):
    """The result and its CPU seconds, once the kernels are loaded."""
    function(*arguments, **options | {"max_iter": 1, "tol": 0})
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def steps(result):
    """The count of the slowest hole, or a dash if one did not converge."""
    return max(row.iteration for row in result.history) if result.converged else "–"


def elo_solvers():
    f, paper = noisy(CAMERA, 14), {"delta": 21.29, "weight": 43.35, "eps": 0, "norm": "separate"}
    seconds = {}
    for solver in ("admm", "dual", "primal"):
        result, seconds[solver] = timed(denoise, f, "tv-stokes", solver=solver, tol=3e-3, **paper)
        holds(result.converged, f"{solver} converges")
        yield Panel(f"{solver}: {seconds[solver]:.2f} s, {result.iterations} iterations", result.image)
    ratios = {f"{solver}_ratio": seconds["primal"] / seconds[solver] for solver in ("admm", "dual")}
    yield seconds | ratios
    holds(1 < ratios["dual_ratio"] < 320, "the dual method gains, but far less than claimed")


def elo_models():
    f, rule = noisy(CAMERA, 14), ONE_RULE | {"sigma": 14}
    field = {"delta": 0.06 * 255, "eps": 0, "norm": "separate"}
    images = {
        "projected": denoise(f, "tv-stokes", **field, **rule).image,
        "free": denoise(f, "tv-stokes", projection=False, **field, **rule).image,
        "fourth_order": denoise(f, "llt", norm="diagonal", solver="chambolle", **rule).image,
        "rof": denoise(f, "rof", **rule).image,
    }
    scores = yield from scored(images, CAMERA)
    yield {"apart": rms(images["projected"], images["free"])}
    holds(scores["free"] > scores["projected"], "the projection does not raise the score")


def rto_models():
    def models(f, sigma):
        rule = ONE_RULE | {"sigma": sigma}
        images = {name: denoise(f, name, **rule).image for name in ("rof", "lot")}
        return images | {
            "published": denoise(f, "tv-stokes", eps=0, **rule).image,
            "softened": denoise(f, "tv-stokes", **rule).image,
        }

    scores = yield from scored(models(noisy(CAMERA, 20), 20), CAMERA)
    holds(abs(scores["published"] - scores["rof"]) < 0.2, "TV-Stokes as published ties with ROF")
    ramp = 2 * X + 0.6 * Y + 70 * (X > 0)
    images = models(noisy(ramp, 10), 10) | {"llt": denoise(noisy(ramp, 10), "llt", sigma=10, **ONE_RULE).image}
    slopes = {name: rms(np.diff(image - ramp)[:, np.r_[2:27, 36:61]]) for name, image in images.items()}
    yield {f"{name}_slope": error for name, error in slopes.items()}
    holds(slopes["published"] < 0.7 * slopes["rof"], "TV-Stokes has less staircase")
    for sigma in (5, 14):
        f = noisy(CAMERA, sigma)
        image = denoise(f, "tv-stokes", eps=0, delta=14.3, sigma=sigma, **ONE_RULE).image
        yield {f"gain_at_{sigma}": 20 * np.log10(rms(f, CAMERA) / rms(image, CAMERA))}


def dss_spline():
    t = np.arange(1, 65) / 64
    heavisine = 4 * np.sin(4 * np.pi * t) - np.sign(t - 0.3) - np.sign(0.72 - t)
    yield Panel("Heavisine", heavisine)
    for alpha in (0, 2):
        fit = denoise(heavisine, "gradient-fit", order=2, alpha=alpha, weight=50)
        yield Panel(f"alpha {alpha}: knots {fit.details['knots']}", fit.image)
        yield {f"knots_{alpha}": len(fit.details["knots"])}
        holds(len(fit.details["knots"]) < 10, "the spline has few knots")


def dss_table():
    y, x = np.mgrid[:256, :256]
    clean = np.where(np.hypot(y - 90, x - 90) < 60, 250 - 2 * np.hypot(y - 90, x - 90), 0.4 * x)
    clean = np.where((abs(y - 185) < 45) & (abs(x - 170) < 60), 255 - 0.9 * y + 0.5 * x, clean)
    f = noisy(clean, clean.std() / 10 ** (11.16 / 20))
    images = {"rof": denoise(f, "rof", weight=50).image}
    for name, alpha, weight in (("light", 0, 20), ("heavy", 0, 50), ("fitted", 1.2, 50)):
        images[name] = denoise(f, "gradient-fit", alpha=alpha, weight=weight).image
    images["dr"] = denoise(f, "diffusion-reaction", alpha=1, weight=500, contrast=1, max_iter=20_000).image
    scores = yield from scored(images, clean, clean.std())
    holds(scores["dr"] > scores["rof"] > scores["fitted"] > scores["light"], "DR wins, and gradient fitting helps")


def wu_iteration():
    f = noisy(CAMERA, 15.71)
    images = {name: denoise(f, "iterated-tv-stokes", step=name, sigma=15.71).image for name in ("second", "both")}
    scores = yield from scored({"bregman": denoise(f, "bregman", sigma=15.71).image, **images}, CAMERA)
    holds(0 < scores["second"] - scores["bregman"] < 0.56, "iterated TV-Stokes wins by less than claimed")


def wu_volume():
    clean = 128 + 80 * np.tanh(50 * ndimage.gaussian_filter(noisy(np.zeros((48, 48, 48)), 1), 5))
    f, rule = noisy(clean, 20), ONE_RULE | {"sigma": 20}
    images = {"rof": denoise(f, "rof", **rule).image, "whole": denoise(f, "tv-stokes", **rule).image}
    images["sliced"] = denoise(f, "tv-stokes", slicewise=True, **rule).image
    scores = {name: 20 * np.log10(255 / rms(image, clean)) for name, image in images.items()}
    yield from (Panel(f"{name}: {scores[name]:.2f} dB", image[24]) for name, image in images.items())
    yield scores
    holds(scores["whole"] > scores["sliced"], "three dimensions beat two")


def wu_surfaces():
    radius = np.hypot(X, Y)
    for name, surface, levels in (
        ("cone", 100 - 3 * radius, (20, 50, 80)),
        ("pyramid", 100 - 3 * np.maximum(abs(X), abs(Y)), (20, 50, 80)),
        ("dome", np.sqrt(np.maximum(900 - radius**2, 0)), (0, 15, 26)),
    ):
        lines = [(level, line) for level in levels for line in find_contours(surface, level)]
        inside = surface > levels[0]
        for label, method, params in (
            ("terrain", "terrain", {}),
            ("fixed", "vector-matching", {"alpha": 0.5}),
            ("automatic", "vector-matching", {}),
        ):
            found = reconstruct(X.shape, contours=lines, method=method, **params).image
            error = rms((found - surface)[inside])
            yield Panel(f"{name}, {label}: RMSE {error:.2f}", sum(np.gradient(found)))
            yield {f"{name}_{label}": error, f"{name}_{label}_top": found.max()}


def wu_profiles():
    """Figure 6, and then Figure 7: a sine wave and a rectangular one."""
    points = [(10, 0), (20, 0), (27, 8), (36, 8), (43, 0), (53, 0)]
    for order in range(1, 6):
        given = {"vectors": [(20, 1), (43, -1)], "g": 1, "alpha": 1, "theta": 10, "order": order}
        try:
            profile = reconstruct((64,), points, method="vector-matching", **given).image
        except InputError:
            holds(order > 2, "the low orders are bounded")
            yield {f"order_{order}": "no minimum"}
        else:
            yield Panel(f"order {order}", profile)
            yield {f"order_{order}": f"{profile.min():.1f} to {profile.max():.1f}"}
    x = np.arange(128)
    truth = np.where(x < 64, 10 * np.sin(np.pi * x / 32), 10.0 * (abs(x - 96) < 16))
    places = [0, 8, 24, 32, 40, 56, 64, 79, 82, 110, 113, 127]
    given = {"points": np.c_[places, truth[places]], "vectors": [(8, 1), (24, -1), (40, -1), (56, 1)], "theta": 1e5}
    errors = {}
    for name, g, h, alpha in (("second", 4, 0, 0), ("first", 0, 1.5, 0), ("both", 4, 1.5, 0), ("matched", 4, 1.5, 1.5)):
        profile = reconstruct((128,), method="vector-matching", g=g, h=h, alpha=alpha, **given).image
        errors[name] = rms(profile, truth)
        yield Panel(f"{name}: RMSE {errors[name]:.2f}", profile)
    yield errors


def brito_shapes():
    for name, shape, hole in (
        ("bar", abs(Y) < 4, (abs(Y) < 18) & (abs(X) < 10)),
        ("disc", np.hypot(Y - 4.5, X) < 22, (abs(Y + 15) < 9) & (abs(X) < 15)),
    ):
        shares = {}
        for method in ("tv", "cdd", "elastica"):
            image = inpaint(255.0 * shape, hole, method).image
            shares[method] = np.mean(image[shape & hole] > 127)
            yield Panel(f"{name}, {method}: {shares[method]:.0%} filled", image)
        yield {f"{name}_{method}": share for method, share in shares.items()}
        holds(min(shares["cdd"], shares["elastica"]) > shares["tv"], "curvature restores more than length")


def brito_inpainting():
    """Tables 4.3 and 5.3."""
    for method, b in (("cdd", 100), ("elastica", 20)):
        for scene in (ring, text):
            for solver, tol, limit in (("fas", 1e-4, 30), ("multigrid", 1e-4, 30), ("newton", 1e-8, 60)):
                results = [
                    inpaint(*scene(side), method, solver=solver, tol=tol, max_iter=limit, b=b, **THESIS)
                    for side in SIDES
                ]
                yield {f"{method}_{scene.__name__}_{solver}": ", ".join(str(steps(one)) for one in results)}
            yield Panel(f"{method}, {scene.__name__}", results[1].image)


def brito_denoising():
    """Table 6.2."""
    paper = {"weight": 325, "beta": 25.5, "tol": 1e-9, "smoothing": 10, "sweeps": 2}
    pictures = [noisy(clean, clean.std() / 3.5) for clean in map(photograph, SIDES)]
    for solver in ("fas", "multigrid"):
        results = [denoise(f, "mean-curvature", solver=solver, **paper) for f in pictures]
        yield {solver: ", ".join(str(steps(one)) for one in results)}
        yield Panel(f"{solver} at 512²: log residual", np.log10([row.residual for row in results[2].history]))
    seconds = {
        f"{solver.replace('-', '_')}_seconds": timed(denoise, pictures[2], "mean-curvature", solver=solver, **paper)[1]
        for solver in ("fas", "multigrid", "fixed-point", "anderson")
    }
    yield seconds
    holds(min(seconds, key=seconds.get) == "anderson_seconds", "Anderson's mixing is the fastest")


def brito_weak_channel():
    clean = np.stack([100 + 12 * (X > 0), 100 + 2 * abs(X), 30 + 190 * (abs(X) + abs(Y) < 20)], axis=-1)
    kept = {}
    for coupling, weight in (("channel", 150), ("global", 150 * 3**0.5)):
        params = {"coupling": coupling, "basis": "own", "weight": weight, "beta": 5}
        weak = denoise(noisy(clean, 5), "mean-curvature", **params).image[..., 0]
        kept[coupling] = np.mean(weak[:, 32] - weak[:, 31])
        yield Panel(f"{coupling}: step {kept[coupling]:.1f} of 12, RMSE {rms(weak, clean[..., 0]):.2f}", weak)
    yield kept
    holds(kept["global"] > kept["channel"], "the global coupling spares a weak channel")


EXPERIMENTS = [elo_solvers, elo_models, rto_models, dss_spline, dss_table, wu_iteration, wu_volume, wu_surfaces]
EXPERIMENTS += [wu_profiles, brito_shapes, brito_inpainting, brito_denoising, brito_weak_channel]
