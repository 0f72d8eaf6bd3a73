"""From the camera's colours to linear sRGB."""

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.system.torch_private import compile_time_table

# The red, green and blue that each kind of filter passes, ideally. E is emerald.
_PASSED = {
    "R": (1, 0, 0),
    "G": (0, 1, 0),
    "B": (0, 0, 1),
    "C": (0, 1, 1),
    "M": (1, 0, 1),
    "Y": (1, 1, 0),
    "E": (0, 2, 1),
    "W": (1, 1, 1),
}
_KNEE = 0.5


@compile_time_table
def nominal_matrix(colours: str) -> NDArray[np.float64]:
    """The matrix to sRGB for a camera that gives none, taking its filters as ideal."""
    if len(colours) == 1:
        return np.ones((3, 1))
    if not set(colours) <= set(_PASSED):
        raise ArgumentError(f"the colours {colours!r} need a colour_matrix")
    passed = np.array([_PASSED[colour] for colour in colours], dtype=float)
    return np.linalg.pinv(passed / passed.sum(1, keepdims=True)).round(12)


def correct_colour(image: Tensor, matrix: Tensor) -> Tensor:
    """`(..., K, rows, columns)` camera colours through a `(..., 3, K)` matrix, to linear sRGB."""
    channels, columns = image.split(1, -3), matrix[..., None, None].unbind(-3)
    result = channels[0] * columns[0]
    for channel, column in zip(channels[1:], columns[1:], strict=True):
        result.addcmul_(channel, column)
    return result


def compress_gamut(colour: Tensor, camera: Tensor) -> Tensor:
    """Move linear sRGB towards grey as it nears 1, so that it never exceeds that.

    Clipping would make one flat colour of a saturated light. This way it grows paler as it grows
    brighter. The grey is the mean of the `camera`'s colours, which keeps rising with the light
    after one of them has clipped.
    """
    grey = camera.mean(-3, keepdim=True)
    overshoot = (colour.amax(-3, keepdim=True) - grey) / (1 - grey).clamp(min=1e-6)
    # A soft maximum of the overshoot and 1, so that the paling has no visible onset.
    rounding = (_KNEE - (overshoot - 1).abs()).relu().square() / (4 * _KNEE)
    return grey + (colour - grey) / (overshoot.clamp(min=1) + rounding)
