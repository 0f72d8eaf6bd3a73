"""What runs on the GPU. Each program works on one tile, or on one run of pixels or of tiles.

Offsets within a plane have 32 bits, and those of whole planes have 64. In the backward passes,
`by_x` is the gradient of the loss by x.
"""

from collections.abc import Callable
from typing import Any

import triton
import triton.language as tl


def program(function: Callable[..., None]) -> Any:
    """`triton.jit` for a function that is launched. One build serves any value of its integers."""
    integers = [name for name, kind in function.__annotations__.items() if kind is tl.int32]
    return triton.jit(function, do_not_specialize=integers)
