"""Keep two runs from one output. The system holds the lock, so it ends with its process, however that ends."""

import errno
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..atomic import write_error
from ..errors import InputError

HELD = (errno.EAGAIN, errno.EACCES)  # what POSIX and Windows answer if another process has the lock


def _try_lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _acquire(path: Path, output: Path) -> int:
    """An open descriptor of the lock file, which holds the lock."""
    path.parent.mkdir(parents=True, exist_ok=True)
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _try_lock(descriptor)
        except OSError as error:
            if error.errno in HELD:
                os.close(descriptor)
                raise InputError(f"another run is writing {output}; wait for it, or choose another name") from None
            logging.getLogger("tvrestore").warning(f"this disk has no locks, so start no second run on {output}")
        with suppress(FileNotFoundError):  # its last holder may have removed the file since it was opened
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def _release(path: Path, descriptor: int) -> None:
    """The file must go before the next run can lock it. Windows removes only a file that nobody has open."""
    steps = [path.unlink, lambda: os.close(descriptor)]
    for step in reversed(steps) if sys.platform == "win32" else steps:
        with suppress(OSError):
            step()


@contextmanager
def locked(path: Path, output: Path) -> Iterator[None]:
    """Hold the lock file `path` on behalf of an output, or refuse at once."""
    try:
        descriptor = _acquire(path, output)
    except OSError as error:
        raise write_error(output, error) from error
    try:
        yield
    finally:
        _release(path, descriptor)
