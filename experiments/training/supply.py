"""Makes the lessons of each round, in other processes if there are cores for them."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import NamedTuple

import torch
from torch.utils._pytree import tree_flatten
from torch.utils.data import DataLoader, Dataset

_ROUNDS_AHEAD = 2


class Supply(NamedTuple):
    """`make(round, number)` gives each of a round's `count` lessons: nested tuples of tensors.

    A round trains on its own lessons, and on those before it for `kept` rounds in all. With no
    `workers`, a lesson is made only when its round is asked for.
    """

    make: Callable[[int, int], tuple]
    count: int
    kept: int
    workers: int

    def rounds(self, first: int, stop: int, device: torch.device) -> Iterator[tuple[int, list]]:
        """The index of each round, and what it trains on. The list is reused for the next round."""
        start = max(first - self.kept + 1, 0) if first < stop else stop
        ahead = _ROUNDS_AHEAD * self.count // self.workers + 2 if self.workers else None
        loader = DataLoader(
            _Packed(self.make),
            batch_size=None,
            sampler=[(index, k) for index in range(start, stop) for k in range(self.count)],
            num_workers=self.workers,
            collate_fn=tuple,
            prefetch_factor=ahead,
        )
        packs, recent, lessons = iter(loader), deque(), []
        for index in range(start, stop):
            lessons.clear()
            if len(recent) == self.kept:
                recent.popleft()
            recent.append([_unpacked(*pack, device) for pack in islice(packs, self.count)])
            lessons.extend(chain(*recent))
            if index >= first:
                yield index, lessons


class _Packed(Dataset):
    """Each lesson in one tensor, since every tensor that passes between processes takes time."""

    def __init__(self, make: Callable[[int, int], tuple]) -> None:
        self.make = make

    def __getitem__(self, place: tuple[int, int]) -> tuple:
        parts, layout = tree_flatten(self.make(*place))
        shapes = layout.unflatten([part.shape for part in parts])
        return torch.cat([part.flatten().float() for part in parts]), shapes


def _unpacked(values: torch.Tensor, shapes: tuple, device: torch.device) -> tuple:
    parts, layout = tree_flatten(shapes, lambda node: isinstance(node, torch.Size))
    pieces = values.to(device, copy=True).split([shape.numel() for shape in parts])
    return layout.unflatten([x.view(shape) for x, shape in zip(pieces, parts, strict=True)])
