"""What the ops of both merges share: passes over the grid, and room for the inputs' gradients."""

from itertools import product
from typing import Any

from torch import Tensor

from torch_hdrplus.core.autograd import needs_gradient
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.triton.arguments import TILE, Inputs
from torch_hdrplus.kernels.triton.launching import launch
from torch_hdrplus.kernels.triton.steps import can_add_to


def applies(inputs: MergeInputs) -> bool:
    """Whether the kernels can merge these. They give a bracket no gradient."""
    fixed_bracket = inputs.bracket is None or not needs_gradient([inputs.bracket])
    return inputs.tile == TILE and fixed_bracket and can_add_to(inputs.frames)


def add_in_passes(kernel: Any, images: int, like: Tensor, **arguments: Any) -> None:
    """Launch a program for each tile of some images, in four passes whose tiles do not overlap.

    So the programs need no atomics to add up their tiles, and always do it in one order.
    """
    rows, columns = arguments["rows"], arguments["columns"]
    for odd_rows, odd_columns in product((0, 1), repeat=2):
        tiles = (rows + 1 - odd_rows) // 2 * ((columns + 1 - odd_columns) // 2)
        odd = {"odd_rows": odd_rows, "odd_columns": odd_columns}
        launch(kernel, images * tiles, like.device, **arguments, **odd)


def completed(inputs: Inputs) -> Inputs:
    """With neutral fractions and a neutral mask if it has none, so that one build serves all."""
    frames, fractions, present = inputs.frames, inputs.fractions, inputs.present
    return inputs._replace(
        fractions=frames.new_zeros(inputs.shifts.shape) if fractions is None else fractions,
        present=frames.new_ones(frames.shape[:2]) if present is None else present,
    )


def zero_gradients(inputs: Inputs, wanted: list[bool]) -> tuple[Inputs, dict[str, int]]:
    """Room for the gradients, and the flags that tell a program which of the costly ones to give.

    Flags cost one branch, where None would cost another build.
    """
    needed, zeros = Inputs._make(wanted[: len(inputs)]), inputs.frames.new_zeros
    by = Inputs(
        frames=zeros(inputs.frames.shape if needed.frames else 1),
        shifts=None,
        fractions=zeros(inputs.shifts.shape if needed.fractions else 1),
        shot=zeros(inputs.shot.shape),
        read=zeros(inputs.read.shape),
        bracket=None,
        present=None,
    )
    return by, {"to_frames": int(needed.frames), "to_fractions": int(needed.fractions)}
