"""Which opcodes of a list run on reading, and which can wait without changing the result."""

import numpy as np

from torch_hdrplus.io.metadata import opcodes as ops
from torch_hdrplus.io.metadata.opcodes import Opcode
from torch_hdrplus.io.metadata.shading import apply_gains

PIXEL_OPCODES = (*ops.SAMPLE_OPCODES, *ops.SHADING_OPCODES)
_FACTORS = (ops.SCALE_PER_ROW, ops.SCALE_PER_COLUMN)


def split_list(opcodes: list[Opcode]) -> tuple[list[Opcode], list[Opcode]]:
    """Those of list 2 to apply now, and those to leave for the finishing or a raw developer.

    Lens shading is best left until after the merge, since it changes the noise. But it can only
    pass opcodes that multiply, so it runs in its turn if one of another kind follows.
    """
    others = set(ops.SAMPLE_OPCODES) - set(_FACTORS)
    last = max((index for index, each in enumerate(opcodes) if each.id in others), default=0)
    now: list[Opcode] = []
    later: list[Opcode] = []
    for index, opcode in enumerate(opcodes):
        due = opcode.id in (PIXEL_OPCODES if index < last else ops.SAMPLE_OPCODES)
        (now if due else later).append(opcode)
    return now, later


def apply_opcode(opcode: Opcode, image: np.ndarray, full_scale: float, *, clipped: bool) -> None:
    """Apply one of `PIXEL_OPCODES` to float `(rows, columns, samples)`, in place.

    The specification has each result `clipped` to full scale. Noise below black is kept.
    """
    if opcode.id in ops.SHADING_OPCODES:
        apply_gains(opcode, image)
    else:
        ops.apply_to_samples(opcode, image, full_scale)
    if clipped:
        changed = (
            image if opcode.id == ops.FIX_VIGNETTE else opcode.area(*image.shape[:2]).of(image)
        )
        np.minimum(changed, full_scale, out=changed)
