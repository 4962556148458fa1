"""Restore images with total-variation, TV-Stokes and higher-order models.

The names in `__all__` are the public API. Everything else may change between releases.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import BlurWarning, ConvergenceWarning, InputError, NoiseWarning, ParameterError, TvrestoreError

if TYPE_CHECKING:
    from .api.deblur import deblur
    from .api.denoise import denoise
    from .api.enlarge import enlarge
    from .api.estimate_noise import NoiseEstimate, estimate_noise
    from .api.inpaint import inpaint
    from .api.reconstruct import reconstruct
    from .api.solve import solve
    from .result import Record, Result

__version__ = "0.1.0"
__all__ = [
    "BlurWarning",
    "ConvergenceWarning",
    "InputError",
    "NoiseEstimate",
    "NoiseWarning",
    "ParameterError",
    "Record",
    "Result",
    "TvrestoreError",
    "deblur",
    "denoise",
    "enlarge",
    "estimate_noise",
    "inpaint",
    "reconstruct",
    "solve",
]

# Imported on first use, so that the command can set up NumPy's threads before NumPy loads.
_HOMES = {
    "deblur": ".api.deblur",
    "denoise": ".api.denoise",
    "enlarge": ".api.enlarge",
    "estimate_noise": ".api.estimate_noise",
    "inpaint": ".api.inpaint",
    "reconstruct": ".api.reconstruct",
    "NoiseEstimate": ".api.estimate_noise",
    "solve": ".api.solve",
    "Record": ".result",
    "Result": ".result",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tvrestore' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
