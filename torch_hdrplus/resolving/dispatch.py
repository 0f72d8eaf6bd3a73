"""The one place where the full-colour merge is given to torch ops or to its C++ kernel."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import is_transformed
from torch_hdrplus.core.mosaic import RGGB, plane_sites
from torch_hdrplus.kernels.backend import choose_backend
from torch_hdrplus.kernels.native.resolving import Solver
from torch_hdrplus.kernels.trial import Trial
from torch_hdrplus.kernels.trial_inputs import tiny_merge_inputs
from torch_hdrplus.resolving import BLOCK
from torch_hdrplus.resolving.numbers import Numbers
from torch_hdrplus.resolving.observations import Piece
from torch_hdrplus.resolving.sampling import Layout
from torch_hdrplus.resolving.schedule import run_rounds


def solver_for(whole: Piece, table: Tensor, backend: str) -> Callable[[Piece], Tensor]:
    """What solves each piece of `whole`, with these `(round, name)` numbers."""
    tensors = [x for x in (*whole, table) if isinstance(x, Tensor)]
    trial = Trial(
        "the full-colour merge", _trial, (len(whole.layout.sites), whole.layout.scale), 1e-4
    )
    if not is_transformed(tensors):
        backend = choose_backend(backend, whole.frames, tensors, native=trial)
        if backend == "native":
            return Solver(table)
    return partial(run_rounds, table=table)


def _trial(like: Tensor, backend: str, planes: int, scale: int) -> list[Tensor]:
    """The change that one round makes to 3 x 3 blocks of a bracket."""
    inputs = tiny_merge_inputs(like, planes, 2 * BLOCK, True)
    assert inputs.fractions is not None and inputs.bracket is not None
    assert inputs.present is not None
    layout = Layout(None, scale, ((0, 0),) * planes, tuple(range(planes)))
    if planes == 4:
        layout = Layout(RGGB, scale, tuple(plane_sites(RGGB)), (0, 1, 1, 2))
    merged, own = inputs.frames[:, inputs.reference], (slice(None), slice(2, 5), slice(2, 5))
    start = 3 * merged[:, :3, 4:28, 8:32]
    piece = Piece(
        frames=inputs.frames,
        merged=merged,
        gains=like.new_full((1, planes), 3),
        start=start.repeat_interleave(layout.stride, 2).repeat_interleave(layout.stride, 3),
        motion=(inputs.shifts + inputs.fractions).movedim(1, 3)[own],
        doubt=inputs.s[:, 0][own],
        unclipped=(merged[:, :1, 4:28, 8:32] < 0.7).to(like),
        shot=30 * inputs.shot.movedim(1, 3)[own],
        read=30 * inputs.read.movedim(1, 3)[own],
        exposures=inputs.bracket,
        present=inputs.present,
        reference=inputs.reference,
        corner=(2, 2),
        layout=layout,
    )
    table = torch.linspace(0.3, 0.8, len(Numbers._fields), dtype=like.dtype, device=like.device)[
        None
    ]
    solve = Solver(table) if backend == "native" else partial(run_rounds, table=table)
    return [solve(piece) - piece.start]
