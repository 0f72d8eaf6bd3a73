"""What every dataset of bursts offers to training loops, to `tune` and to `evaluate`."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.utils.data import Dataset

from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.learning.example import Example


class BurstDataset(Dataset[dict[str, Any]], ABC):
    """Bursts, each read or made when it is asked for.

    `dataset.example(i)` gives an `Example`. `dataset[i]` gives a dict that `DataLoader` can stack:
    `frames` (N, C, H, W) with the reference first, `noise` (C, 2), `target` (C, H, W) if there is
    one, and `name`. Both raise `ReadError`, with the reason, for a burst that cannot be used.

    Attributes:
        names: One per burst.
        description: What kind of dataset this is, in words.
        target: What `Example.target` holds: "truth", "merged" (another program's) or "none".
        scored_in_srgb: Whether its benchmark takes scores through `kpn_view`.
    """

    names: list[str]
    description: str
    target: ClassVar[str] = "truth"
    scored_in_srgb: ClassVar[bool] = False
    # For SyntheticBurst, the scale of `super_resolve` that its targets have.
    _scale: ClassVar[int | None] = None

    @abstractmethod
    def example(self, index: int) -> Example:
        """The burst at `index`, with its target."""

    def files(self, index: int) -> list[Path]:
        """The files that the burst is made from."""
        return []

    def scene(self, index: int) -> str:
        """A name shared by bursts of one picture, which must not be split for validation."""
        return self.names[index]

    def signature(self, index: int) -> str:
        """Text that changes whenever the burst does. It keys the cache of `tune`.

        For a subclass with an `example` of its own, this reads the burst and hashes it. Override
        it if there is a quicker way to tell, such as a version number.
        """
        if str(type(self).example.__module__).startswith("torch_hdrplus."):
            return self._recipe(index)
        return _digest(self.example(index))

    def _recipe(self, index: int) -> str:
        """All that one of this package's datasets makes the burst from."""
        return repr((type(self).__name__, self.names[index], stamps(self.files(index))))

    def holds(self, folder: Path) -> bool:
        """Whether a file written to `folder` would lie among the dataset's own."""
        return False

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, index: int) -> dict[str, Any]:
        name = self.names[index]
        example = self.example(index % len(self))
        burst = example.burst
        order = sorted(range(len(burst.frames)), key=lambda frame: frame != burst.reference)
        item = {"frames": example.known(burst.frames)[order], "noise": burst.noise, "name": name}
        if example.target is not None:
            item["target"] = example.known(example.target)
        return item


def stamps(files: Iterable[Path]) -> list[tuple[str, int, int]]:
    """Path, size and time of change of each file that exists."""
    found = ((str(path.resolve()), path.stat()) for path in files if path.exists())
    return [(name, status.st_size, status.st_mtime_ns) for name, status in found]


def _digest(example: Example) -> str:
    digest = hashlib.sha256()

    def add(value: Any) -> None:
        if is_dataclass(value):
            value = list(vars(value).values())
        if isinstance(value, list | tuple):
            for part in value:
                add(part)
        elif isinstance(value, Tensor):
            digest.update(f"{value.dtype} {value.shape}".encode())
            values = value.detach().cpu().contiguous().flatten()
            digest.update(values.view(torch.uint8).numpy().data)
        else:
            digest.update(ascii(value).encode())

    add(example)
    return digest.hexdigest()


def check_dataset(dataset: object) -> None:
    """Refuse what is not a dataset, such as its path."""
    if not isinstance(dataset, BurstDataset):
        raise ArgumentError(
            f"dataset must be a BurstDataset, not {type(dataset).__name__}; "
            f"open_dataset makes one from a path"
        )
