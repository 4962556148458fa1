"""What each network is given for some seeded pictures. If that changes, it meets inputs that it was not fitted on.

A fingerprint maps names to arrays (features, samples). Every feature is scaled to be of order 1.
"""

import numpy as np
from evidence import inputs_of, uncorrected
from scipy import ndimage

import tvrestore
from tvrestore.degradations.shrink import Shrink
from tvrestore.methods.denoise import _jpeg, nonlocal_tv_stokes
from tvrestore.methods.enlarge import nonlocal_tv_stokes as enlarging
from tvrestore.noise.compression import standard_steps
from tvrestore.noise.windows import Windows
from tvrestore.solvers.run import Run
from tvrestore.tasks.inpaint import damage

SIDE = 64  # pixels; the reader needs 48, and the search for patches reaches 20 each way
SIGMA = 0.08  # of the range; about the commonest level in the examples
THINNING = 7  # one sample in so many is kept; it is odd, so all places in a patch are met
# The mean absolute change of one feature. Rounding, which may flip a match between patches, gives under 0.001.
# A pilot that is 2% stronger gives 0.02.
TOLERANCE = 0.005


def _pictures():
    """Noisy pictures (channels, SIDE, SIDE) of waves, a disc and a ramp. NumPy never changes `RandomState`."""
    random = np.random.RandomState(0)
    y, x = np.mgrid[:SIDE, :SIDE] / SIDE
    parts = [np.sin(40 * x + 9 * y**2) * (y > 0.5), np.hypot(y - 0.3, x - 0.4) < 0.22, x]
    scene = 0.25 + np.tensordot(random.uniform(0.05, 0.3, (3, 3)), parts, 1)
    white = random.normal(size=scene.shape)
    grain = ndimage.gaussian_filter(white, (0, 0.7, 0.7))
    grain /= grain.std()
    return {
        "grey": scene[:1] + SIGMA * white[:1],
        "colour": scene + SIGMA * white,
        "grain": scene + SIGMA * grain,
    }


def _correction_inputs(noisy, **options):
    """The input maps and the noise's shape, as the default denoiser hands them to the network."""
    with uncorrected(nonlocal_tv_stokes) as seen:
        tvrestore.denoise(noisy, sigma=SIGMA, channel_axis=0, coarse=0, jobs=1, **options)
    return _thinned(seen[-1])


def _thinned(evidence):
    maps = inputs_of(evidence)
    return maps.reshape(len(maps), -1)[:, ::THINNING], evidence.traits[:, None]


def of_correction():
    """The noise is given, as for most examples, so that this follows the pilot and the patch groups alone."""
    pictures = _pictures()
    falling = np.outer(*[[2.0, 1.6, 1.0, 0.5, 0.2]] * 2).ravel().tolist()
    grainy = {"noise": "measured", "brightness": [0, 1], "deviation": [SIGMA] * 2, "typical": SIGMA, "tails": 0}
    cases = {
        "grey": (pictures["grey"], {}),
        "colour": (pictures["colour"], {"coupling": "opponent"}),
        "grey-grain": (pictures["grain"][:1], {"bands": falling, **grainy}),
        "colour-grain": (pictures["grain"], {"bands": falling, "coupling": "opponent", **grainy}),
    }
    found = {}
    for name, (noisy, options) in cases.items():
        found[f"{name}.maps"], found[f"{name}.spectrum"] = _correction_inputs(noisy, **options)
    return found


def of_jpeg():
    """The pictures are only said to be compressed, so that this does not depend on an encoder."""
    found = {}
    for name in ("grey", "colour"):
        picture = _pictures()[name]
        steps = np.ravel([standard_steps(20, c > 0) for c in range(len(picture))])
        with uncorrected(_jpeg) as seen:
            tvrestore.denoise(255 * picture, noise="jpeg", steps=steps, channel_axis=0, jobs=1)
        found[f"{name}.maps"], found[f"{name}.traits"] = _thinned(seen[-1])
    return found


def of_enlarging():
    """Two rounds show a change as well as more, in which rounding errors would grow."""
    shrink = Shrink((2, 2))
    small = shrink.forward(np.float32(_pictures()["colour"]))
    maps, traits = _thinned(enlarging.evidence(small, shrink, enlarging.Params(None, None, SIGMA, 2, 1), Run()))
    return {"maps": maps, "traits": traits}


def of_damage_finder():
    maps, traits = _thinned(damage.evidence(np.float32(_pictures()["grain"][0])))
    return {"maps": maps, "traits": traits}


def of_noise_reader():
    """The windows of grey, luma and a chroma. The pictures are clipped and rounded, which some features look for."""
    pictures = _pictures()
    found = {}
    for name, picture, plane, hint in (
        ("grey", "grey", 0, None),
        ("luma", "grain", 0, "camera"),
        ("chroma", "grain", 1, None),
    ):
        stored = np.rint(255 * np.clip(2 * pictures[picture] - 0.4, 0, 1)) / 255
        windows = Windows.of(stored.astype(np.float32))
        found[f"{name}.detail"] = windows.planes[plane].detail.reshape(1, -1)[:, ::THINNING]
        found[f"{name}.features"] = windows.features(plane, hint).T
        found[f"{name}.knots"] = windows.knot_features(plane).T
    return found


def of(network):
    own = {"noise-reader": of_noise_reader, "correction-jpeg": of_jpeg, "correction-enlarge": of_enlarging}
    own["damage-finder"] = of_damage_finder
    return own.get(network, of_correction)()


def distance(stored, present):
    """The largest mean absolute change of any feature. It is infinite if the features are not the same ones."""
    shapes = [{name: array.shape for name, array in one.items()} for one in (stored, present)]
    if shapes[0] != shapes[1]:
        return np.inf
    changes = [np.abs(present[name] - stored[name].astype(float)).mean(axis=1) for name in stored]
    return float(np.concatenate(changes).max())
