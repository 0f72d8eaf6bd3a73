"""Locks between commands. The system takes each from a process that ends in any way."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_PATIENCE_SECONDS = 2


def lock(descriptor: int) -> bool | None:
    """Whether the lock on an open file was got, without waiting. None where there are no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


@contextmanager
def turn_in(folder: Path) -> Iterator[None]:
    """Keep other commands out of the folder for a moment, where it can be locked."""
    with ExitStack() as held:
        # Another program may hold the same lock for as long as it likes.
        deadline = time.monotonic() + _PATIENCE_SECONDS
        with suppress(OSError):
            while (descriptor := _locked(folder)) is None and time.monotonic() < deadline:
                time.sleep(0.01)
            if descriptor is not None:
                held.callback(os.close, descriptor)
        yield


def _locked(folder: Path) -> int | None:
    """A descriptor that holds the folder's lock until it is closed. None if another has it."""
    if sys.platform == "win32":
        # A folder cannot be opened there. This file is removed as it is closed.
        try:
            return os.open(folder / ".hdrplus-lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except (FileExistsError, PermissionError):
            return None
    descriptor = os.open(folder, os.O_RDONLY)
    if lock(descriptor) is False:
        os.close(descriptor)
        return None
    return descriptor
