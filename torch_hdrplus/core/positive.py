"""A trainable factor that no optimiser can push below zero."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

# Far beyond any useful change, and still clear of float32's underflow and overflow.
_LOG_RATIO_LIMIT = 30.0


class Positive(nn.Module):
    """value = start * exp(log_ratio), where `log_ratio` is the parameter and begins at 0.

    So the first value is exact, weight decay pulls towards it, and 0 and infinity stay put.
    """

    start: Tensor

    def __init__(self, start: float | Sequence[float] | Tensor) -> None:
        super().__init__()
        value = torch.as_tensor(start, dtype=torch.get_default_dtype()).detach().clone()
        self.register_buffer("start", value)
        self.log_ratio = nn.Parameter(torch.zeros_like(value))

    def extra_repr(self) -> str:
        if self.start.is_meta:
            return ""
        return ", ".join(f"{value:.4g}" for value in self().flatten().tolist())

    def forward(self) -> Tensor:
        ratio = self.log_ratio.clamp(-_LOG_RATIO_LIMIT, _LOG_RATIO_LIMIT).exp()
        infinite = self.start.isinf()
        # Infinity stays out of the product, where it would turn a zero gradient into NaN.
        return torch.where(infinite, self.start, self.start.masked_fill(infinite, 0) * ratio)
