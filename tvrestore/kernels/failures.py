"""Say what to do when Numba's inner parts, on which the tracer and the cache rest, are not as they were."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import TvrestoreError, brief


def _installed() -> str:
    from importlib import metadata

    try:
        return f"Numba {metadata.version('numba')}"
    except metadata.PackageNotFoundError:
        return "a missing Numba"


@contextmanager
def using_numba() -> Iterator[None]:
    """A block that imports from Numba, or compiles with it."""
    try:
        yield
    except (TvrestoreError, MemoryError):
        raise
    except Exception as error:
        raise TvrestoreError(
            f"the kernels cannot be compiled with {_installed()} ({type(error).__name__}: {brief(error, 120)}). "
            "In the tvrestore source folder, 'pip install --force-reinstall .' puts in a Numba that is known to work"
        ) from error
