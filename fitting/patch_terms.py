"""Fit the ten constants of the patch filter's gain, and print them for `solvers/patch_groups.py`.

python fitting/patch_terms.py      (about a minute)
"""

import numpy as np
import scenes
from scipy.optimize import minimize

import tvrestore
from tvrestore.solvers import patch_groups


def case(rng, sigma):
    clean = scenes.scene(rng, 128)[None, ..., 1]
    noisy = np.float32(clean + rng.normal(0, sigma, clean.shape))
    return clean, noisy, tvrestore.denoise(noisy, sigma=sigma, level=0).image, np.full((1, 8, 8), sigma**2)


def decibels(terms, cases):
    """The mean error. The constants are set in place, where the filter reads them."""
    patch_groups.TERMS[...] = terms.reshape(2, -1)
    errors = [patch_groups.filtered(*given, None, 12, 1) - clean for clean, *given in cases]
    return np.mean([10 * np.log10(np.mean(error**2, dtype=float)) for error in errors])


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    cases = [case(rng, sigma) for sigma in (6, 15, 25, 50) * 24]
    wiener = np.tile([1.0, 0, 0, 0, 0], 2)
    bounds = [(0, None), (None, None), (0, None), (None, None), (0, 1)] * 2
    best = minimize(decibels, wiener, (cases,), "L-BFGS-B", bounds=bounds, options={"eps": 3e-3, "maxiter": 40})
    print(best.x.reshape(2, -1).round(2).tolist(), f"gain {decibels(wiener, cases) - best.fun:.2f} dB on Wiener's rule")
