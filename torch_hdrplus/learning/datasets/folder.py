"""The user's own bursts, which have no target."""

import os
from pathlib import Path

from torch_hdrplus.core.errors import ReadError
from torch_hdrplus.io.folders.frames import holds_burst
from torch_hdrplus.io.folders.listing import subfolders
from torch_hdrplus.io.read import read_burst
from torch_hdrplus.learning.datasets.base import BurstDataset
from torch_hdrplus.learning.example import Example

_DEEPEST = 4


class FolderDataset(BurstDataset):
    """Every folder in or below `root` that holds a burst, as `read_burst` reads it."""

    target = "none"

    def __init__(self, root: str | os.PathLike[str]) -> None:
        root = Path(root)
        self.folders = burst_folders(root)
        if not self.folders:
            raise ReadError(f"there is no burst in {root}, or in the folders below it")
        self.names = [
            root.resolve().name if folder == root else folder.relative_to(root).as_posix()
            for folder in self.folders
        ]
        self.description = "your own bursts, with no target"

    def files(self, index: int) -> list[Path]:
        return sorted(path for path in self.folders[index].glob("*") if path.is_file())

    def holds(self, folder: Path) -> bool:
        return folder.resolve() in {own.resolve() for own in self.folders}

    def example(self, index: int) -> Example:
        return Example(burst=read_burst(self.folders[index]))


def burst_folders(folder: Path, depth: int = 0) -> list[Path]:
    """The folders that hold frames. One whose subfolders do is not itself taken for a burst."""
    if depth > _DEEPEST:
        return []
    below = [found for sub in subfolders(folder) for found in burst_folders(sub, depth + 1)]
    return below or ([folder] if holds_burst(folder) else [])
