"""The learned numbers of the full-colour merge."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor, nn

from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.precision import working_precision
from torch_hdrplus.presets.format import read_preset

ROUNDS = 3
# Each has its own numbers. A larger picture is enlarged from the last.
SOLVED_SCALES = (1, 2)


class Numbers(NamedTuple):
    """Those of one round. All are positive, and those in `FRACTIONS` are below 1."""

    # motion.py
    motion_misfit: Tensor
    motion_pooling: Tensor
    motion_spread: Tensor
    motion_damping: Tensor
    motion_step: Tensor
    motion_doubt: Tensor
    # weights.py
    trust_odds: Tensor
    trust_misfit: Tensor
    trust_offset: Tensor
    trust_shade: Tensor
    trust_block: Tensor
    trust_contrast: Tensor
    offset_contrast: Tensor
    shade_contrast: Tensor
    least_contrast: Tensor
    error_contrast: Tensor
    error_misfit: Tensor
    merged_weight: Tensor
    merged_contrast: Tensor
    # prior.py
    hidden_luma: Tensor
    luma_own: Tensor
    luma_along: Tensor
    luma_noise: Tensor
    chroma_own: Tensor
    chroma_along: Tensor
    chroma_nearby: Tensor
    chroma_noise: Tensor
    chroma_kept: Tensor
    diagonal: Tensor
    anchor_contrast: Tensor
    anchor_noise: Tensor
    # solve.py
    momentum: Tensor
    step: Tensor
    half_evidence: Tensor
    least_share: Tensor


FRACTIONS = ("motion_doubt", "chroma_kept", "momentum", "step", "least_share")


class ResolvingFactors(nn.Module):
    """For each name, a `(scale, round)` tensor of logarithms, or of log odds for a fraction.

    Args:
        values: As a preset lists them: the rounds of scale 1, then those of scale 2. None gives
            those of the shipped preset "adaptive".
    """

    def __init__(self, values: Mapping[str, Sequence[float]] | None = None) -> None:
        super().__init__()
        values = _shipped() if values is None else values
        if odd := sorted(values.keys() ^ set(Numbers._fields)):
            fault = "has the unknown key" if odd[0] in values else "lacks"
            raise ArgumentError(f"resolving {fault} {odd[0]!r}")
        for name in Numbers._fields:
            count, limit = len(SOLVED_SCALES) * ROUNDS, 1 if name in FRACTIONS else 1e6
            if len(values[name]) != count or not all(1e-9 <= x < limit for x in values[name]):
                raise ArgumentError(
                    f"resolving {name} must list {count} numbers from 1e-9 to below {limit:g}, "
                    f"not {values[name]}"
                )
            numbers = torch.tensor([float(x) for x in values[name]]).view(-1, ROUNDS)
            self.register_buffer(name, numbers.logit() if name in FRACTIONS else numbers.log())

    def table(self) -> Tensor:
        """`(scale, round, name)` the numbers themselves."""
        raw = {name: working_precision(getattr(self, name)) for name in Numbers._fields}
        return torch.stack([x.sigmoid() if k in FRACTIONS else x.exp() for k, x in raw.items()], -1)

    def stored(self) -> dict[str, list[float]]:
        """What the constructor takes, to five digits."""
        lists = {}
        for name, values in zip(
            Numbers._fields, self.table().flatten(0, 1).T.tolist(), strict=True
        ):
            highest = 0.99999 if name in FRACTIONS else 9.9999e5
            lists[name] = [float(f"{min(max(value, 1e-9), highest):.5g}") for value in values]
        return lists


@cache
def _shipped() -> dict[str, list[float]]:
    return read_preset("adaptive").resolving or {}
