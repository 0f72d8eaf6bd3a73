"""How work is cut into blocks, and the ops that spare a block's memory."""

import torch
from torch import Tensor

# Elements of a block's largest temporary. A CPU wants it in cache; a GPU wants few launches.
CPU_BLOCK = 3 << 18
LARGE_BLOCK = 1 << 25


def block_elements(tensor: Tensor) -> int:
    """The block size for work on `tensor`."""
    # The compiler unrolls the loop over blocks, and fuses what small blocks would keep in cache.
    small = tensor.device.type == "cpu" and not torch.compiler.is_compiling()
    return CPU_BLOCK if small else LARGE_BLOCK


def spans(count: int, longest: int) -> list[slice]:
    """Split `range(count)` into the fewest runs of at most `longest`, about equally long."""
    pieces = -(-count // max(longest, 1))
    return [slice(count * i // pieces, count * (i + 1) // pieces) for i in range(pieces)]


def other_frames(count: int, reference: int, longest: int) -> list[slice]:
    """Runs of at most `longest` frames that cover all but the reference."""
    after = reference + 1
    later = [slice(after + run.start, after + run.stop) for run in spans(count - after, longest)]
    return spans(reference, longest) + later


def multiply(spent: Tensor, factor: Tensor) -> Tensor:
    """The product, written over `spent` unless autograd may need that. It spares an allocation."""
    return spent * factor if spent.requires_grad or factor.requires_grad else spent.mul_(factor)


def add_products(total: Tensor, first: Tensor, second: Tensor, dim: int) -> None:
    """Add the product's sum along `dim` to `total`. For one term that is a single pass."""
    if first.shape[dim] == 1:
        total.addcmul_(first.squeeze(dim), second.squeeze(dim))
    else:
        total.add_((first * second).sum(dim))
