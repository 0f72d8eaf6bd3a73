"""The processes that share the work: those of torch.distributed if it is running, else this one."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, TypeVar

import torch
from torch import distributed

from torch_hdrplus.core.system.devices import choose_device

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
# On a rerun, one process may have nothing left to do while another has its whole share.
_PATIENCE = timedelta(days=7)


@contextmanager
def join_processes(device_name: str = "auto") -> Iterator[torch.device]:
    """Yield this process's device and, under torchrun, keep torch.distributed open meanwhile."""
    device = choose_device(device_name)
    if device.type == "cuda":
        torch.cuda.set_device(device)
    if "RANK" not in os.environ or int(os.environ.get("WORLD_SIZE", "1")) == 1:
        yield device
        return
    # Only reports and a few gradients are exchanged. Gloo carries them for CPU and CUDA alike,
    # and lets processes share a GPU, which NCCL does not.
    distributed.init_process_group("gloo", timeout=_PATIENCE)
    try:
        yield device
    finally:
        distributed.destroy_process_group()


def rank_and_size() -> tuple[int, int]:
    """This process's number, and how many there are."""
    if distributed.is_available() and distributed.is_initialized():
        return distributed.get_rank(), distributed.get_world_size()
    return 0, 1


def is_first() -> bool:
    """Whether this is the process that reports totals and writes shared results."""
    return rank_and_size()[0] == 0


def local_size() -> int:
    """How many processes share this machine's memory."""
    return int(os.environ.get("LOCAL_WORLD_SIZE", rank_and_size()[1]))


def own_share(items: Sequence[_Item]) -> list[_Item]:
    """This process's part of `items`."""
    rank, size = rank_and_size()
    return list(items[rank::size])


def own_run(items: Sequence[_Item]) -> list[_Item]:
    """`own_share` in one piece, for items that have work in common with their neighbours."""
    rank, size = rank_and_size()
    return list(items[len(items) * rank // size : len(items) * (rank + 1) // size])


def gather(item: _Item) -> list[_Item]:
    """Every process's `item`, in order of rank. All of them must call it."""
    items: list[Any] = [item] * rank_and_size()[1]
    if len(items) > 1:
        distributed.all_gather_object(items, item)
    return items


def shared_map(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """`work` on each item, spread over the processes. All must call it, and all get every result.

    The results keep the order of the items, so sums of them do not depend on who did what.
    """
    shares = gather([work(item) for item in own_share(items)])
    return [shares[index % len(shares)][index // len(shares)] for index in range(len(items))]


def once(work: Callable[[], _Result]) -> _Result:
    """Run `work` in the first process, while the others wait for its result."""
    return shared_map(lambda _: work(), [None])[0]
