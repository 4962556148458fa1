"""The one place that says how kernels are compiled and cached."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import caching, compiler, event

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Enough to vectorise sums. NaN keeps its meaning, so that divergence stays visible.
    "fastmath": {"contract", "reassoc", "nsz"},
    # Kernels allocate nothing, and reference counts on row views would cost more than the rows.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


class _Notice(event.Listener):
    """Log once per process that a kernel is being compiled rather than loaded."""

    said = False

    def on_start(self, happened: event.Event) -> None:
        if not self.said and happened.data["dispatcher"].py_func.__module__.startswith("tvrestore"):
            self.said = True
            logging.getLogger("tvrestore").info("compiling kernels for this machine; later runs skip this")

    def on_end(self, happened: event.Event) -> None:
        """Nothing is said at the end."""


event.register("numba:compile", _Notice())


class _QuickCache(caching.FunctionCache):
    """Numba's cache on disk, which loads a kernel without first importing all that compiling would need.

    Those imports take longer than a small image does. A kernel that allocates nothing needs none of them.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # this leans on Numba's internals, so its own way gets the last word
            return super().load_overload(sig, target_context)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, and cache it beside the source or in the user's cache folder.

    Numba notices changes to the kernel's own file only, so keep its helpers in that file.
    """
    try:
        compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**_OPTIONS)(function)
    compiled._cache = _QuickCache(function)
    return compiled


class _Disjoint(compiler.Compiler):
    """Tell LLVM that array arguments do not overlap, as C's `restrict` does."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. An array that it writes must overlap no other argument.

    That promise lets its loops vectorise without run-time overlap checks, which fail on row views.
    """
    options = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True, "pipeline_class": _Disjoint}
    return numba.njit(**options)(function)
