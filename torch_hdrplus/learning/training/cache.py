"""The folder in which tuning keeps aligned crops and its latest state."""

import hashlib
import pickle
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch

from torch_hdrplus.core.errors import WriteError
from torch_hdrplus.core.system.atomic import atomic_path

_SUFFIX = ".tuning.pt"
# Part of every key, and so of the names under which earlier releases left their checkpoints.
_FORMAT = "0.1.0"


def key_of(*facts: object) -> str:
    """A file name that changes with any of the facts."""
    return hashlib.sha256(ascii((_FORMAT, facts)).encode()).hexdigest()[:24]


class Cache:
    """Tensors and plain values under keys. A damaged entry counts as absent."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def load(self, key: str) -> Any:
        """The entry, or None. Its tensors are mapped, so only those that are used are read."""
        path = self.folder / f"{key}{_SUFFIX}"
        with suppress(OSError, RuntimeError, EOFError, ValueError, pickle.UnpicklingError):
            return torch.load(str(path), "cpu", weights_only=True, mmap=True)
        return None

    def store(self, key: str, value: object) -> None:
        """Write the entry atomically."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with atomic_path(self.folder / f"{key}{_SUFFIX}") as temporary:
                torch.save(value, temporary)
        # torch reports a full disk as a RuntimeError.
        except (OSError, RuntimeError) as error:
            raise WriteError(f"the cache {self.folder} cannot be written: {error}") from error

    def discard(self, key: str) -> None:
        """Remove the entry, if it is there."""
        (self.folder / f"{key}{_SUFFIX}").unlink(missing_ok=True)

    def remove(self) -> None:
        """Remove every entry, and the folder unless it holds something else."""
        for path in self._entries():
            path.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()

    def _entries(self) -> Iterator[Path]:
        return self.folder.glob(f"*{_SUFFIX}")
