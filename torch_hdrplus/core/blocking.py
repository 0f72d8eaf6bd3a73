"""How work is cut into blocks. The size of a block changes speed and memory, never results."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_hdrplus.core.system.memory import keep_freed_blocks

# Elements of a block's largest temporary. A CPU wants it in cache; a GPU wants few launches.
CPU_BLOCK = 3 << 18
LARGE_BLOCK = 1 << 25

keep_freed_blocks()


def block_elements(tensor: Tensor, cpu_scale: int = 1) -> int:
    """The block size for work on `tensor`. Work of many small ops takes a larger one on a CPU."""
    if tensor.device.type != "cpu" or torch.compiler.is_compiling():
        return LARGE_BLOCK
    return cpu_scale * CPU_BLOCK


def spans(count: int, longest: int) -> list[slice]:
    """Split `range(count)` into the fewest runs of at most `longest`, about equally long."""
    pieces = -(-count // max(longest, 1))
    return [slice(count * i // pieces, count * (i + 1) // pieces) for i in range(pieces)]


def batch_spans(count: int, longest: int) -> list[slice]:
    """`spans` of a count that grows with the batch.

    The compiler gets one span. It would unroll a loop, and compile again for another count.
    """
    return [slice(None)] if torch.compiler.is_compiling() else spans(count, longest)


def other_frames(count: int, reference: int, longest: int) -> list[slice]:
    """Runs of at most `longest` frames that cover all but the reference."""
    after = reference + 1
    later = [slice(after + run.start, after + run.stop) for run in spans(count - after, longest)]
    return spans(reference, longest) + later


def joined(parts: Sequence[Tensor], dim: int = 0) -> Tensor:
    """`torch.cat`, without the copy if there is one part."""
    return parts[0] if len(parts) == 1 else torch.cat(list(parts), dim)
