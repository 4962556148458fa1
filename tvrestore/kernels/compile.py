"""The one place that says how kernels are compiled and cached."""

import logging
from collections.abc import Callable
from typing import Any

from .cache import cache_class
from .checks import CHECKS_INDICES
from .failures import using_numba

with using_numba():
    import numba
    from numba.core import event

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "boundscheck": CHECKS_INDICES,
    "error_model": "numpy",
    # Enough to vectorise sums. NaN keeps its meaning, so that divergence stays visible.
    "fastmath": {"contract", "reassoc", "nsz"},
}


class _Notice(event.Listener):
    """Log once per process that a kernel is being compiled rather than loaded."""

    said = False
    remedy = "later runs skip this"

    def on_start(self, happened: event.Event) -> None:
        if not self.said and str(happened.data["dispatcher"].py_func.__module__).startswith("tvrestore"):
            self.said = True
            logging.getLogger("tvrestore").info(f"compiling kernels for this machine; {self.remedy}")

    def on_end(self, happened: event.Event) -> None:
        """Nothing is said at the end."""


_NOTICE = _Notice()
event.register("numba:compile", _NOTICE)


def _disjoint() -> Any:
    """A compiler that tells LLVM that array arguments do not overlap, as C's `restrict` does."""
    from numba.core.compiler import Compiler, Flags

    class Disjoint(Compiler):
        def define_pipelines(self) -> Any:
            self.state.flags.noalias = True
            return super().define_pipelines()

    return Disjoint if hasattr(Flags, "noalias") else None


def _options(*names: str) -> dict[str, bool]:
    """Those of some options that this Numba has. A leading minus switches one off."""
    from numba.core.cpu import CPUTargetOptions

    return {name.lstrip("-"): name[0] != "-" for name in names if hasattr(CPUTargetOptions, name.lstrip("-"))}


def _if_present(find: Callable[..., Any], *arguments: object) -> Any:
    """Something that needs Numba's private parts. They only add speed, so None is returned where they are gone."""
    try:
        return find(*arguments)
    except (ImportError, AttributeError, TypeError):
        return None


# Kernels allocate nothing, and reference counts on row views would cost more than the rows.
_OPTIONS |= _if_present(_options, "-_nrt", "no_cfunc_wrapper") or {}
_HELPER = _OPTIONS | (_if_present(_options, "no_cpython_wrapper", "forceinline") or {})
_HELPER |= {"pipeline_class": _compiler} if (_compiler := _if_present(_disjoint)) else {}
_CACHE = _if_present(cache_class)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, and cache it: beside the source, in the user's cache, or in a private folder."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    if hasattr(compiled, "compile"):  # which the first call runs, unless NUMBA_DISABLE_JIT is set
        compiled.compile = using_numba()(compiled.compile)
    try:
        cache = _CACHE and hasattr(compiled, "_cache") and _if_present(_CACHE, function)
    except RuntimeError:
        _NOTICE.remedy = "no folder can keep them, so set NUMBA_CACHE_DIR to one that you can write"
        return compiled
    if cache:
        compiled._cache = cache
    else:
        _NOTICE.remedy = f"they cannot be kept under Numba {numba.__version__}, so every run does this"
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. An array that it writes must overlap no other argument.

    That promise lets its loops vectorise without run-time overlap checks, which fail on row views.
    """
    return numba.njit(**_HELPER)(function)
