"""Set up the process that the command runs in: its signals, its standard streams and its allocator."""

import ctypes
import os
import signal
import sys

ENDING_SIGNALS = ("SIGTERM", "SIGHUP", "SIGBREAK")  # no system has all three


def interrupt_on_signals() -> None:
    """End as Ctrl-C does, so that temporary files are removed. A signal that `nohup` ignores stays ignored."""
    for number in (getattr(signal, name) for name in ENDING_SIGNALS if hasattr(signal, name)):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)


def prepare_streams() -> None:
    """Stand in for closed streams, and write UTF-8 to pipes and files, whatever the locale.

    The stand-in for standard output cannot be written, so that no result vanishes with exit status 0.
    """
    if sys.stdin is None:
        sys.stdin = os.fdopen(os.open(os.devnull, os.O_RDONLY))
    if sys.stdout is None:
        sys.stdout = os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    if sys.stderr is None:
        sys.stderr = os.fdopen(os.open(os.devnull, os.O_WRONLY), "w")
    for stream in (sys.stdout, sys.stderr):
        is_chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
        stream.reconfigure(encoding=None if is_chosen else "utf-8", errors="backslashreplace")  # type: ignore[union-attr]


def drop_unwritten_output() -> None:
    """What a stream has refused was reported already, and Python would try it again at exit."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def keep_freed_memory() -> None:
    """Have glibc reuse the blocks that NumPy frees, rather than hand them back and fault them in again."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        trim_threshold = -1
        mmap_threshold = -3
        libc.mallopt(mmap_threshold, 32 << 20)
        libc.mallopt(trim_threshold, 128 << 20)
