"""The mean of a power over the 3x3 bins around each."""

import torch
from torch import Tensor


class Neighbourhood:
    """For `(..., n, m)` bins. Rows wrap round, and the outer columns count twice."""

    def __init__(self, size: int, like: Tensor) -> None:
        columns = size // 2 + 1
        index = torch.arange(size, device=like.device)
        apart = (index[:, None] - index).abs()
        band = (apart[:columns, :columns] <= 1).to(like.dtype)
        self._across = (band + torch.diag(3 - band.sum(0))) / 9
        self._down = ((apart <= 1) | (apart == size - 1)).to(like.dtype)
        # For the usual tiles one larger product is faster than two thin ones.
        self._both = torch.kron(self._down, self._across) if size <= 16 else None

    def mean(self, powers: Tensor, plus: Tensor | None = None) -> Tensor:
        """The mean of each bin's neighbourhood, plus any `(..., 1, 1)` values."""
        if self._both is None:
            means = self._down @ (powers @ self._across)
            return means if plus is None else means + plus
        if plus is not None:
            starts = plus.expand(*powers.shape[:-2], 1, 1).reshape(-1, 1)
            return torch.addmm(starts, powers.flatten(-2).flatten(0, -2), self._both).view(
                powers.shape
            )
        return (powers.flatten(-2) @ self._both).view(powers.shape)
