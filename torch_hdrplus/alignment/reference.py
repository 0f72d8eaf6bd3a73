"""Choice of the reference frame (section 3.1)."""

from torch import Tensor

from torch_hdrplus.core.precision import working_precision


def sharpness(frame: Tensor) -> Tensor:
    """The mean squared gradient of the green plane of one `(C, H, W)` frame."""
    green = working_precision(frame[min(1, frame.shape[0] - 1)])
    # Squares, because noise then adds the same amount to every frame, and blur cannot hide:
    # a blurred edge keeps the sum of its absolute gradients.
    return (green.diff(dim=0).square().sum() + green.diff(dim=1).square().sum()) / green.numel()
