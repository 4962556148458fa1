"""Keep compiled kernels on disk, and never run one that is stale or damaged.

Numba's own cache watches only a kernel's file, trusts what it reads, and has an index that processes race to write.
Here an entry's name is a digest of everything that made it, and its content carries a checksum.
"""

import hashlib
import os
import pickle
import stat
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from .checks import CHECKS_INDICES
from .failures import using_numba

with using_numba():
    import llvmlite
    import numba

CHECKSUM = hashlib.sha256().digest_size
OTHERS = stat.S_IRWXG | stat.S_IRWXO  # what the group and the world may do with a file


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@cache
def _sources() -> str:
    """A digest of every kernel's source, which includes the modules that they share, and of the compiler."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    compiler = f"{numba.__version__} {llvmlite.__version__}".encode()
    return _digest(b"\0".join([compiler, *(path.read_bytes() for path in files)]))


class Entries:
    """The machine code of one kernel: a file for each signature and processor. Numba calls these methods."""

    def __init__(self, folder: Path, name: str) -> None:
        self.folder = folder
        self.name = name

    def _path(self, key: object) -> Path:
        variant = _digest(repr((key, CHECKS_INDICES)).encode())
        return self.folder / f"{self.name}.{_sources()}.{variant}.kernel"

    def load(self, key: object) -> Any:
        """None if the entry is absent or damaged. It is then compiled again."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum = content[:CHECKSUM]
        payload = content[CHECKSUM:]
        return pickle.loads(payload) if hashlib.sha256(payload).digest() == checksum else None

    def save(self, key: object, data: Any) -> None:
        """A full disk costs only the next run's time. It leaves a short file, which fails its checksum."""
        with suppress(OSError, ImportError):  # and so does a Numba that has moved its pickler
            from numba.core.serialize import dumps

            payload = dumps(data)
            self._path(key).write_bytes(hashlib.sha256(payload).digest() + payload)
        self._remove(keep=_sources())

    def flush(self) -> None:
        self._remove(keep=None)

    def _remove(self, keep: str | None) -> None:
        for path in self.folder.glob(f"{self.name}.*.kernel"):
            if path.name.split(".")[-3] != keep:
                with suppress(OSError):
                    path.unlink()


def private_folder() -> Path:
    """A temporary folder that only this user can write. Whoever could write there could run code as that user."""
    user = os.getuid() if hasattr(os, "getuid") else None  # Windows gives each user a temporary folder
    folder = Path(tempfile.gettempdir(), f"tvrestore-kernels-{user}")
    folder.mkdir(stat.S_IRWXU, exist_ok=True)
    found = folder.lstat()
    is_private = user is None or (found.st_uid == user and not found.st_mode & OTHERS)
    if not stat.S_ISDIR(found.st_mode) or not is_private:
        raise PermissionError(f"{folder} is not private")
    return folder


def cache_class() -> Any:
    """A cache for Numba's dispatcher. It rests on Numba's private parts, so this fails where those have changed."""
    from numba.core.caching import CompileResultCacheImpl, FunctionCache, UserWideCacheLocator

    class PrivateLocator(UserWideCacheLocator):
        """The last resort, where neither the installation nor the home folder can be written."""

        def get_cache_path(self) -> str:
            return str(private_folder() / _digest(str(Path(__file__).parent).encode()))

    class Storage(CompileResultCacheImpl):
        _locator_classes = (*CompileResultCacheImpl._locator_classes, PrivateLocator)  # type: ignore[assignment]

    class KernelCache(FunctionCache):
        _impl_class: Any = Storage

        def __init__(self, function: Any) -> None:
            super().__init__(function)
            if not hasattr(self, "_cache_file"):
                raise AttributeError("Numba would use its own files")
            module = function.__module__.rpartition(".")[2]
            python = f"py{sys.version_info.major}{sys.version_info.minor}"
            self._cache_file: Any = Entries(Path(self.cache_path), f"{module}.{function.__name__}.{python}")

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            """Numba first imports all that compiling needs, which takes longer than a small image does.

            A kernel that allocates nothing needs none of that.
            """
            try:
                return self._load_overload(sig, target_context)
            except Exception:  # Numba's own way gets the last word
                return super().load_overload(sig, target_context)

    return KernelCache
