"""Renaming and removing, also on Windows, where a file that is open or read-only resists."""

import shutil
import stat
import sys
import time
from contextlib import suppress
from pathlib import Path

# A virus scanner or another command may have a file open for a moment.
_PATIENCE_SECONDS = 2


def move(source: Path, target: Path) -> None:
    """`source.replace(target)`."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            source.replace(target)
            return
        except PermissionError as error:
            if sys.platform != "win32":
                raise
            if time.monotonic() > deadline:
                cause = "it is open in another program, or protected; close it and try again"
                raise PermissionError(error.errno, cause) from error
            _allow_removal(target)
            time.sleep(0.02)


def remove_file(path: Path) -> None:
    """If it exists, and as far as the system allows."""
    _allow_removal(path)
    with suppress(OSError):
        path.unlink()


def remove_folder(folder: Path) -> None:
    """Likewise, with the files in it."""
    with suppress(OSError):
        for path in folder.iterdir():
            _allow_removal(path)
    shutil.rmtree(folder, ignore_errors=True)


def _allow_removal(path: Path) -> None:
    if sys.platform == "win32":
        with suppress(OSError):
            path.chmod(stat.S_IREAD | stat.S_IWRITE)
