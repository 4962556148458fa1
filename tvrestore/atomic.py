"""Write a file under a temporary name and rename it, so that no partial file ever looks finished."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# A library that failed may have been writing well beyond the file's present end.
PROBE_AFTER_FAILURE = 1 << 20


def write_error(path: Path, error: OSError) -> InputError:
    """The error for a file that could not be written."""
    if error.errno in NO_ROOM:
        return InputError(
            f"cannot write {path}: there is no room for it ({error.strerror}); free some space, or write elsewhere"
        )
    return InputError(f"cannot write {path}: {error.strerror or error}")


def _check_room(path: Path, size: int) -> None:
    """Raise the system's error if a file cannot grow by `size` bytes. The file is left as it was."""
    with path.open("r+b", buffering=0) as file:
        end = file.seek(0, os.SEEK_END)
        try:
            while size > 0:
                size -= file.write(bytes(size))
        finally:
            file.truncate(end)


@contextmanager
def complete(path: Path) -> Iterator[None]:
    """A block that writes `path`, and raises the system's error if room ran out, whatever the writer says.

    Some libraries drop the rest of a short write in silence, and others report it in words of their own. Either way
    the file has met a limit, so it cannot grow.
    """
    try:
        yield
    except Exception as error:
        if path.is_file() and getattr(error, "errno", None) not in NO_ROOM:
            _check_room(path, PROBE_AFTER_FAILURE)
        raise
    _check_room(path, 1)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a new hidden path beside `path`, and move it there if the block ends well."""
    try:
        if path.exists() and not path.is_file() and not path.is_dir():  # a pipe or a device
            yield path
            return
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.partial")
        try:
            with complete(temporary):
                yield temporary
            if target.is_file():  # the old content is about to go, so the new must be on disk
                shutil.copymode(target, temporary)
                with temporary.open("rb") as file:
                    os.fsync(file.fileno())
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise write_error(path, error) from error


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode("utf-8", "backslashreplace"))
