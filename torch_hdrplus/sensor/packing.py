"""Warnings of two habits of data loaders, which the adaptive merge would pay for in silence."""

from torch import Tensor

from torch_hdrplus.core.autograd import is_readable
from torch_hdrplus.core.errors import warn

_SAMPLED_ROWS, _SAMPLED_FRAMES = 32, 4


def warn_of_packing(frames: Tensor, present: Tensor | None, knows_colours: bool) -> None:
    """Look for copies and for R, G, B, G in `(B, N, C, H, W)` frames, unless a device must wait.

    Args:
        knows_colours: The merge has learned which planes are green, as a network has.
    """
    if not is_readable(frames):
        return
    count, planes, height, width = frames.shape[1:]
    rows = frames.detach()[..., :: max(height // _SAMPLED_ROWS, 1), :]

    sums = rows.sum((2, 3, 4))
    alike = (sums[:, :, None] == sums[:, None]).triu(1)
    if present is not None:
        alike &= (present[:, :, None] * present[:, None]) > 0
    if any(frames[at, one].equal(frames[at, other]) for at, one, other in alike.nonzero()[:count]):
        warn(
            "a burst holds copies of a frame. Their noise is the same, so it would pass for "
            "detail. If they pad a short clip, give `mask`, with False for each copy"
        )

    if planes == 4 and min(height, width) >= 8:
        strips = frames.detach().unfold(3, 4, max(height // _SAMPLED_ROWS, 4))[:, :_SAMPLED_FRAMES]
        strips = strips.mean(-1).movedim(2, 1)
        # In a mosaic, planes 1 and 3 lie to the same side of planes 0 and 2.
        left, right = strips.diff().unflatten(1, (2, 2)).unbind(2)
        lags = (left[..., 1:] * right[..., :-1] - left[..., :-1] * right[..., 1:]).flatten(2)
        scores = lags.sum(2) / lags.norm(dim=2)
        first, green, third, fourth = strips.mean((2, 3, 4)).unbind(1)
        ends_green = (fourth - green).abs() < (third - green).abs() + 0.01 * green
        # Two greens are equally bright, whatever the scene.
        apart = (green - third).abs() - 5 * (first - fourth).abs()
        crossed = (apart > 0.1 * green.abs()) & (scores.abs().amin(1) > 3)
        if ((scores.amax(1) > 3) & (scores.amin(1) < -3) & ends_green).any():
            warn(
                "the planes seem to be in the order R, G, B, G, but the merge takes R, G, G, B. "
                "Give `frames[..., [0, 1, 3, 2], :, :]`, and index the result in the same way"
            )
        elif knows_colours and crossed.any():
            warn(
                "planes 0 and 3 seem to be the greens, but the merge takes R, G, G, B. `hp.pack` "
                "gives that order for any pattern, and `hp.unpack` undoes it"
            )
