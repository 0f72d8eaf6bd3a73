"""Several outputs that appear all together or not at all."""

import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from torch_hdrplus.core.errors import WriteError
from torch_hdrplus.core.system.interrupts import uninterrupted
from torch_hdrplus.core.system.locks import lock, turn_in
from torch_hdrplus.core.system.moving import move, remove_file, remove_folder

_PREFIX, _SUFFIX, _CLAIM = ".hdrplus-", ".partial", "claim"
# Where no lock tells whether a run is alive, it is given this long.
_STALE_SECONDS = 24 * 3600


def check_writable(folder: Path) -> None:
    """Raise `WriteError` unless `folder` takes files, or can be made. Nothing is made."""
    try:
        nearest = next(path for path in (folder, *folder.parents) if _is_there(path))
    except StopIteration:
        raise WriteError(f"cannot write to {folder}: there is no drive {folder.anchor}") from None
    except OSError as error:
        raise WriteError(f"cannot write to {folder}: {error.strerror}") from error
    if not nearest.is_dir():
        raise WriteError(f"cannot write to {folder}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise WriteError(f"cannot write to {folder}: {nearest} is read-only")


def _is_there(path: Path) -> bool:
    try:
        path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


class Staging:
    """Hands out hidden places for results, which `together` then moves to their real names."""

    def __init__(self, hidden: Path) -> None:
        self.hidden = hidden
        self.targets: dict[Path, Path] = {}

    def place(self, target: Path) -> Path:
        """Where to write what is to become `target`. A second attempt gets the same place."""
        for staged, known in self.targets.items():
            if known == target:
                return staged
        staged = self.hidden / f"{len(self.targets)}{target.suffix}"
        self.targets[staged] = target
        return staged


@contextmanager
def together(first: Path) -> Iterator[Staging]:
    """Whatever the block stages replaces the earlier results at its end, unless it fails.

    `first` is one of the results; the others lie in its folder or below.
    """
    staging = Staging(first.parent / f"{_PREFIX}{secrets.token_hex(6)}{_SUFFIX}")
    hidden = staging.hidden
    with ExitStack() as undo:
        try:
            claim = _claim(hidden, first, undo)
            try:
                yield staging
                # Two commands with the same results must not each publish one of them.
                with turn_in(first.parent), uninterrupted():
                    _publish(staging.targets)
                    undo.pop_all()
            finally:
                with uninterrupted():
                    claim.close()
                    remove_folder(hidden)
        except OSError as error:
            raise WriteError(f"cannot write to {first.parent}: {error.strerror}") from error
        except WriteError as error:
            message = str(error)
            for staged, target in staging.targets.items():
                message = message.replace(str(staged), str(target))
            raise WriteError(message) from error


def _claim(hidden: Path, first: Path, undo: ExitStack) -> BinaryIO:
    """Make the folder, and clear away those of killed runs. It is ours while the file is open."""
    for tries_left in reversed(range(3)):
        try:
            _make_folder(hidden.parent, undo)
            with turn_in(hidden.parent), uninterrupted():
                released = hidden.parent / f".{first.name[:50]}{_SUFFIX}"  # Release 0.1.0's name.
                for other in [released, *hidden.parent.glob(f"{_PREFIX}*{_SUFFIX}")]:
                    if other == released or _is_abandoned(other):
                        remove_folder(other)
                hidden.mkdir()
                undo.callback(remove_folder, hidden)
                claim = (hidden / _CLAIM).open("wb")
                undo.callback(claim.close)
                lock(claim.fileno())
                return claim
        except FileNotFoundError:
            # A command that fails removes the empty folders that it made.
            if not tries_left:
                raise
    raise AssertionError


def _is_abandoned(hidden: Path) -> bool:
    """The system takes a lock from a process that ends in any way."""
    try:
        if sys.platform == "win32":  # There, an open file cannot be removed.
            (hidden / _CLAIM).unlink()
            return True
        with (hidden / _CLAIM).open("r+b") as claim:
            if (free := lock(claim.fileno())) is not None:
                return free
    except OSError:
        pass
    with suppress(OSError):
        return time.time() - hidden.stat().st_mtime > _STALE_SECONDS
    return False


def _make_folder(folder: Path, undo: ExitStack) -> None:
    for path in reversed([folder, *folder.parents]):
        if not path.is_dir():
            # Another process may be making the same parent.
            path.mkdir(exist_ok=True)
            undo.callback(_remove_if_empty, path)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _publish(targets: dict[Path, Path]) -> None:
    with ExitStack() as undo:
        for staged, target in targets.items():
            _make_folder(target.parent, undo)
            if target.is_dir():
                raise WriteError(f"cannot write {target}: it is a folder")
            try:
                if _is_there(target):
                    with suppress(OSError):
                        shutil.copymode(target, staged)
                    move(target, earlier := staged.with_suffix(".earlier"))
                    undo.callback(move, earlier, target)
                move(staged, target)
            except OSError as error:
                raise WriteError(f"cannot write {target}: {error.strerror}") from error
            undo.callback(remove_file, target)
        undo.pop_all()
