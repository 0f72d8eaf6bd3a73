"""The user's own bursts, which have no target."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torch_hdrplus.core.errors import ReadError
from torch_hdrplus.io.darks import dark_files
from torch_hdrplus.io.folders.bursts import Source, bursts_in
from torch_hdrplus.io.folders.frames import holds_burst
from torch_hdrplus.io.folders.listing import subfolders
from torch_hdrplus.io.read import read_as_one
from torch_hdrplus.learning.datasets.base import BurstDataset
from torch_hdrplus.learning.example import Example

_DEEPEST = 4


class FolderDataset(BurstDataset):
    """Every burst in or below `root`. A folder of several is split as `process` splits it.

    `reading` holds keywords of `read_burst`.
    """

    target = "none"

    def __init__(
        self, root: str | os.PathLike[str], reading: Mapping[str, Any] | None = None
    ) -> None:
        root, self._reading = Path(root), dict(reading or {})
        dark = self._reading.get("dark")
        self.folders = [x for x in burst_folders(root) if not (dark and x.samefile(dark))]
        if not self.folders:
            raise ReadError(f"there is no burst in {root}, or in the folders below it")
        self._sources = [
            source
            for folder in self.folders
            for source in bursts_in(Source(folder.relative_to(root), folder), nested=True)
        ]
        self.names = [
            source.name.as_posix() if source.name.parts else root.resolve().name
            for source in self._sources
        ]
        self.description = "your own bursts, with no target"

    def files(self, index: int) -> list[Path]:
        dark = self._reading.get("dark")
        return sorted(self._sources[index].files_and_sidecars) + (dark_files(dark) if dark else [])

    def _recipe(self, index: int) -> str:
        return super()._recipe(index) + (repr(self._reading) if self._reading else "")

    def holds(self, folder: Path) -> bool:
        return folder.resolve() in {own.resolve() for own in self.folders}

    def example(self, index: int) -> Example:
        return Example(burst=read_as_one(self._sources[index].content, **self._reading)[0])


def burst_folders(folder: Path, depth: int = 0) -> list[Path]:
    """The folders that hold frames. One whose subfolders do is not itself taken for a burst."""
    if depth > _DEEPEST:
        return []
    below = [found for sub in subfolders(folder) for found in burst_folders(sub, depth + 1)]
    return below or ([folder] if holds_burst(folder) else [])
