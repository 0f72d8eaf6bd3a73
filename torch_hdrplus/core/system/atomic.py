"""Outputs that appear whole or not at all, and never in the place of an input."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from torch_hdrplus.core.errors import WriteError
from torch_hdrplus.core.system.moving import move, remove_file


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden file beside `path`, which takes its place if the block succeeds.

    The file has the same suffix, for writers that choose the format by it. Missing folders are
    made. An `OSError` becomes a `WriteError`.
    """
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".hdrplus-{secrets.token_hex(6)}{target.suffix}"
    try:
        if target.exists() and not target.is_file():
            raise WriteError(f"cannot write {path}: it is a folder or a device, not a file")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        # There may be no earlier file, and some file systems have no modes.
        with suppress(OSError):
            shutil.copymode(target, temporary)
        move(temporary, target)
    except (FileExistsError, NotADirectoryError) as error:
        raise WriteError(f"cannot write {path}: one of its folders is a file") from error
    except OSError as error:
        raise WriteError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        remove_file(temporary)


def refuse_overwriting(path: str | os.PathLike[str], inputs: Iterable[str | Path]) -> None:
    """Raise `WriteError` if `path` is one of `inputs`, under any name or link."""
    for source in inputs:
        with suppress(OSError):
            if Path(path).samefile(source):
                raise WriteError(f"cannot write {path}: it is an input; choose another name")


def write_parts(path: str | os.PathLike[str], parts: Iterable[bytes | memoryview]) -> None:
    """Write the parts one after another, atomically."""
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        for part in parts:
            file.write(part)
