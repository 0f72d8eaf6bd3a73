"""The order of names, and the subfolders that may hold somebody's data."""

import os
import re
import unicodedata
from pathlib import Path

from torch_hdrplus.core.errors import ReadError


def natural_key(path: Path) -> tuple[list[str | int], str]:
    """Sorts 2 before 10, in any letter case and any script."""
    text = unicodedata.normalize("NFKC", path.name if path.is_dir() else path.stem).casefold()
    parts = re.split(r"(\d+)", text)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


# What operating systems and file servers add to a folder, besides hidden ones.
_SYSTEM_FOLDERS = {"__macosx", "@eadir", "$recycle.bin", "system volume information", "lost+found"}


def subfolders(folder: Path) -> list[Path]:
    """The folders in `folder`, in natural order, without hidden ones and those of systems."""
    try:
        found = [
            path
            for path in folder.iterdir()
            if not path.name.startswith(".") and path.name.casefold() not in _SYSTEM_FOLDERS
        ]
        return sorted(filter(Path.is_dir, found), key=natural_key)
    except OSError as error:
        raise ReadError(f"{folder} cannot be listed: {error.strerror}") from error


def absolute(path: Path) -> Path:
    """The whole path. Unlike `resolve`, it keeps the name of a link."""
    return Path(os.path.abspath(path))  # noqa: PTH100
