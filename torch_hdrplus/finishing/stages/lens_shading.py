"""The gains that undo the lens's falloff."""

from torch import Tensor

from torch_hdrplus.finishing.stencils import Steps, resample


def shading_gains(shading: Tensor, size: tuple[int, int], rows: Steps, columns: Steps) -> Tensor:
    """A `(..., C, h, w)` map, spread from corner to corner of planes of `size`, at given pixels."""
    scales = [(n - 1) / max(side - 1, 1) for n, side in zip(shading.shape[-2:], size, strict=True)]
    return resample(shading, rows.scaled(scales[0]), columns.scaled(scales[1]))
