"""The one place that says how kernels are compiled and cached."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Enough to vectorise sums. NaN keeps its meaning, so that divergence stays visible.
    "fastmath": {"contract", "reassoc", "nsz"},
}


class _Notice(event.Listener):
    """Log once per process that a kernel is being compiled rather than loaded."""

    said = False

    def on_start(self, happened: event.Event) -> None:
        if not self.said and str(happened.data["dispatcher"].py_func.__module__).startswith("tvrestore"):
            self.said = True
            logging.getLogger("tvrestore").info("compiling kernels for this machine; later runs skip this")

    def on_end(self, happened: event.Event) -> None:
        """Nothing is said at the end."""


event.register("numba:compile", _Notice())


def _quick_cache() -> Any:
    """Numba's cache on disk, changed to load a kernel without first importing all that compiling would need.

    Those imports take longer than a small image does. A kernel that allocates nothing needs none of them.
    """
    from numba.core.caching import FunctionCache

    class QuickCache(FunctionCache):
        def load_overload(self, sig: Any, target_context: Any) -> Any:
            try:
                return self._load_overload(sig, target_context)
            except Exception:  # Numba's own way gets the last word
                return super().load_overload(sig, target_context)

    return QuickCache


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


def _if_present(find: Callable[..., Any], *arguments: str) -> Any:
    """Something that needs Numba's private parts. They only add speed, so None is returned where they are gone."""
    try:
        return find(*arguments)
    except (ImportError, AttributeError, TypeError):
        return None


# Kernels allocate nothing, and reference counts on row views would cost more than the rows.
_OPTIONS |= _if_present(_options, "-_nrt", "no_cfunc_wrapper") or {}
_HELPER = _OPTIONS | (_if_present(_options, "no_cpython_wrapper", "forceinline") or {})
_HELPER |= {"pipeline_class": _compiler} if (_compiler := _if_present(_disjoint)) else {}
_CACHE = _if_present(_quick_cache)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, and cache it beside the source or in the user's cache folder.

    Numba notices changes to the kernel's own file only. After editing a module that kernels share, delete the cache.
    """
    try:
        compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**_OPTIONS)(function)
    if _CACHE and hasattr(compiled, "_cache"):
        compiled._cache = _if_present(lambda: _CACHE(function)) or compiled._cache
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. An array that it writes must overlap no other argument.

    That promise lets its loops vectorise without run-time overlap checks, which fail on row views.
    """
    return numba.njit(**_HELPER)(function)
