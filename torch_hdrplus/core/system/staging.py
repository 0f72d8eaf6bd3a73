"""Several outputs that appear all together or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from torch_hdrplus.core.errors import WriteError
from torch_hdrplus.core.system.interrupts import uninterrupted


def check_writable(folder: Path) -> None:
    """Raise `WriteError` unless `folder` takes files, or can be made. Nothing is made."""
    try:
        nearest = next(path for path in (folder, *folder.parents) if _is_there(path))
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
        self._hidden = hidden
        self.targets: dict[Path, Path] = {}

    def place(self, target: Path) -> Path:
        """Where to write what is to become `target`."""
        staged = self._hidden / f"{len(self.targets)}{target.suffix}"
        self.targets[staged] = target
        return staged


@contextmanager
def together(first: Path) -> Iterator[Staging]:
    """Whatever the block stages replaces the earlier results at its end, unless it fails.

    `first` is one of the results; the others lie in its folder or below.
    """
    # A fixed name, so that the next run clears away what a killed one left.
    hidden = first.parent / f".{first.name[:50]}.partial"
    staging = Staging(hidden)
    with ExitStack() as undo:
        try:
            shutil.rmtree(hidden, ignore_errors=True)
            _make_folder(hidden, undo)
            try:
                yield staging
                with uninterrupted():
                    _publish(staging.targets)
                    undo.pop_all()
            finally:
                with uninterrupted():
                    shutil.rmtree(hidden, ignore_errors=True)
        except OSError as error:
            raise WriteError(f"cannot write to {first.parent}: {error.strerror}") from error
        except WriteError as error:
            message = str(error)
            for staged, target in staging.targets.items():
                message = message.replace(str(staged), str(target))
            raise WriteError(message) from error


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
            if _is_there(target):
                with suppress(OSError):
                    shutil.copymode(target, staged)
                earlier = target.replace(staged.with_suffix(".earlier"))
                undo.callback(earlier.replace, target)
            staged.replace(target)
            undo.callback(target.unlink)
        undo.pop_all()
