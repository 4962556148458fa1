"""Accuracy with no flags, beside the peers."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
from common import images, noisy, psnr, rms
from matplotlib import cbook
from scipy.interpolate import RBFInterpolator
from skimage import restoration

import tvrestore
from tvrestore import registry
from tvrestore.jobs.degrade import damage


def denoising(options):
    clean = list(images(options.images).values())
    for sigma in options.sigma:
        scores, estimates = {}, []
        for seed, image in enumerate(clean):
            f, axis = noisy(image, sigma, seed), -1 if image.ndim == 3 else None
            default = tvrestore.denoise(f)
            h = (0.6 if axis else 0.8) * sigma
            results = {
                "default": default.image,
                "oriented-tv-stokes": tvrestore.denoise(f, "oriented-tv-stokes").image,
                "rof": tvrestore.denoise(f, "rof").image,
                "scikit-image TV": restoration.denoise_tv_chambolle(f, 0.8 * sigma, channel_axis=axis),
                "non-local means": restoration.denoise_nl_means(f, 5, 6, h, sigma=sigma, channel_axis=axis),
            }
            estimates.append(abs(default.sigma / sigma - 1))
            for name, result in results.items():
                scores.setdefault(name, []).append(psnr(result, image))
        listed = ", ".join(f"{name} {np.mean(values):.2f}" for name, values in scores.items())
        lead = min(np.subtract(scores["default"], scores["rof"]))
        print(
            f"sigma {sigma:g}: {listed} dB; least lead on rof {lead:.2f} dB; estimate off by {np.mean(estimates):.1%}"
        )


def denoisers(options):
    clean = list(images(options.images).values())
    for method in registry.names("denoise"):
        pairs = [(image, noisy(image, 25, seed)) for seed, image in enumerate(clean)]
        scores = np.array([(psnr(tvrestore.denoise(f, method).image, image), psnr(f, image)) for image, f in pairs])
        print(f"{method}: {scores[:, 0].mean():.2f} dB, least gain {-np.diff(scores).max():.1f} dB", flush=True)


def inpainting(options):
    clean, rng = images(options.images), np.random.default_rng(0)
    for kind, shares in (("scratches", (0.06, 0, 0, 0)), ("sparse", (0, 0, 0, 0.8))):
        if options.masks:
            found = images(Path(options.masks)).items()
            pairs = [(clean[name.split("-")[0]], mask > 0) for name, mask in found if name.endswith(kind)]
        else:
            pairs = [(image, damage.holes(image.shape[:2], rng, *shares)) for image in clean.values()]
        scores = {
            method: np.mean([psnr(tvrestore.inpaint(image, hole, method).image, image) for image, hole in pairs])
            for method in ("oriented-biharmonic", "eed", "tv-stokes", "llt", "elastica", "cdd", "tv")
        }
        peer = [
            psnr(restoration.inpaint_biharmonic(f, hole, channel_axis=2 if f.ndim == 3 else None), f)
            for f, hole in pairs
        ]
        print(
            f"{kind}:",
            ", ".join(f"{name} {value:.2f}" for name, value in scores.items()),
            f"; scikit-image {np.mean(peer):.2f}",
        )


def _gmt(lines, dem):
    np.savetxt("lines.xyz", np.vstack([np.column_stack([line[:, ::-1], np.full(len(line), z)]) for z, line in lines]))
    grid, errors = f"-R0/{dem.shape[1] - 1}/0/{dem.shape[0] - 1} -I1 -Vq", []
    for tension in (0, 0.1, 0.25, 0.5):
        line = f"gmt blockmean lines.xyz {grid} | gmt surface {grid} -T{tension} -Gg.nc && gmt grd2xyz g.nc -ZBLd"
        errors.append(rms(np.frombuffer(subprocess.check_output(line, shell=True)).reshape(dem.shape), dem))
    return min(errors)


def surfaces(_):
    dem = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)
    for interval in (20, 50, 100, 200):
        lines = damage.contours(dem, interval, 0.5)
        ours = rms(tvrestore.reconstruct(dem.shape, contours=lines).image, dem)
        peer = f"; gmt surface at its best tension {_gmt(lines, dem):.2f} m" if shutil.which("gmt") else ""
        print(f"Jacksboro, {interval} m contours: RMSE {ours:.2f} m{peer}")
    checked = np.argwhere(dem)[::7]
    for seed in range(5):
        places = np.argwhere(np.random.default_rng(seed).random(dem.shape) < 0.02)
        ours = tvrestore.reconstruct(dem.shape, np.column_stack([places, dem[*places.T]])).image[*checked.T]
        theirs = RBFInterpolator(places, dem[*places.T])(checked)
        print(f"2% samples, seed {seed}: {rms(ours, dem[*checked.T]):.2f} m; RBF {rms(theirs, dem[*checked.T]):.2f} m")
