"""Keeps what C decoders print off stderr, on systems that allow it."""

import ctypes
import functools
import platform
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext


class _CStderr:
    """Swaps the C library's `stderr` stream for a buffer while any thread asks for it.

    LibRaw, libjpeg and libpng print to that stream and have no switch in their bindings.
    Redirecting file descriptor 2 would also swallow what other Python threads print meanwhile.
    """

    _SIZE = 1 << 16

    def __init__(self, variable: str) -> None:
        self.libc = ctypes.CDLL(None)
        self.libc.fmemopen.restype = ctypes.c_void_p
        self.buffer = ctypes.create_string_buffer(self._SIZE)
        self.stream = ctypes.c_void_p(
            self.libc.fmemopen(self.buffer, ctypes.c_size_t(self._SIZE), b"w")
        )
        self.libc.setbuf(self.stream, None)
        self.stderr = ctypes.c_void_p.in_dll(self.libc, variable)
        self.original = self.stderr.value
        self.lock, self.users = threading.Lock(), 0

    @contextmanager
    def silenced(self) -> Iterator[None]:
        with self.lock:
            if not self.users:
                self.libc.rewind(self.stream)
                self.original, self.stderr.value = self.stderr.value, self.stream.value
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if not self.users:
                    self.stderr.value = self.original


@functools.cache
def _c_stderr() -> _CStderr | None:
    # Only these two C libraries let a program assign to the stream.
    if sys.platform == "darwin":
        return _CStderr("__stderrp")
    return _CStderr("stderr") if platform.libc_ver()[0] == "glibc" else None


_first_use = threading.Lock()


def quiet_decoders() -> AbstractContextManager[None]:
    """Keep C libraries off stderr."""
    with _first_use:
        stream = _c_stderr()
    return nullcontext() if stream is None else stream.silenced()
