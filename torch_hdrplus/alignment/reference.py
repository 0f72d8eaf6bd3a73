"""Choice of the reference frame (section 3.1)."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_hdrplus.core.block_means import block_means
from torch_hdrplus.core.precision import working_precision

# Later frames are further from the moment that was meant.
CANDIDATES = 3

_CELLS = 6
_FINEST_SIDE = 640
# A frame is clearly sharper with this much more detail, by this many standard errors.
_MORE_DETAIL, _CERTAINTY = 1.15, 2.5
# The share of a frame's detail that may lie in cells where it has twice as much as expected.
_INTRUDING = 0.5


def sharpness(frame: Tensor) -> Tensor:
    """The mean squared gradient of the green plane of one `(C, H, W)` frame."""
    green = working_precision(frame[min(1, frame.shape[0] - 1)])
    # Squares, because noise then adds the same amount to every frame, and blur cannot hide:
    # a blurred edge keeps the sum of its absolute gradients.
    return (green.diff(dim=0).square().sum() + green.diff(dim=1).square().sum()) / green.numel()


def sharpest_frame(frames: Sequence[Tensor], brightness: Sequence[float], later: bool) -> int:
    """The sharpest of the first three frames, or with `later` any other that is clearly sharper."""
    if len(frames) == 1:
        return 0
    first = list(range(min(CANDIDATES, len(frames))))
    scores = [float(sharpness(frames[at])) / brightness[at] ** 2 for at in first]
    chosen = max(first, key=scores.__getitem__)
    if not later or min(frames[0].shape[1:]) < 8 * _CELLS:
        return chosen
    details = [detail(frame) / gain**2 for frame, gain in zip(frames, brightness, strict=True)]
    first = [at for at in first if not _has_intruder(details, at)] or first
    chosen = max(first, key=scores.__getitem__)
    totals = [float(each[0].sum()) for each in details]
    # Far more gradient, but no more detail, is noise.
    richest = max(first, key=totals.__getitem__)
    if scores[chosen] > _MORE_DETAIL * scores[richest]:
        chosen = richest
    sharper = [at for at, each in enumerate(details) if is_clearly_sharper(each, details[chosen])]
    sharper = [at for at in sharper if not _has_intruder(details, at)]
    return max(sharper, key=totals.__getitem__, default=chosen)


def _has_intruder(details: Sequence[Tensor], at: int) -> bool:
    """Whether a frame owes its detail to something that the others lack, such as a satellite.

    Sharpness lifts most cells that have detail. An intruder lifts a few cells by far more.
    """
    own, usual = details[at][1], torch.stack([*details[:at], *details[at + 1 :]])[:, 1].mean(0)
    rich = usual.topk(len(usual) // 2).indices
    gain = (own[rich] / usual[rich].clamp(min=1e-30)).median().clamp(min=1)
    expected = gain * usual.clamp(min=0)
    excess = (own - 2 * expected).clamp(min=0)
    few = (excess > 0.01 * excess.max()).float().mean() < 0.5
    return bool(few and excess.sum() > _INTRUDING * expected.sum())


def detail(frame: Tensor) -> Tensor:
    """`(2, K)` squared gradient in K cells of a `(C, H, W)` frame, at a fine and a coarse scale.

    Each gradient is multiplied by that in the next line. They share an edge but not their noise,
    which so adds nothing, however strong it is.
    """
    image, scales = frame[min(1, frame.shape[0] - 1)], []
    for factor in (max(1, min(image.shape) // _FINEST_SIDE), 2):
        image = block_means(image, factor, factor)
        down, across = image.diff(dim=0), image.diff(dim=1)
        products = (down[:, 1:] * down[:, :-1]).addcmul_(across[1:], across[:-1])
        cells = block_means(products, len(products) // _CELLS, products.shape[1] // _CELLS)
        scales.append(cells[:_CELLS, :_CELLS].flatten())
    return torch.stack(scales)


def is_clearly_sharper(own: Tensor, other: Tensor) -> bool:
    """Of two results of `detail`. Most cells must agree, so what enters the view does not count."""
    both = own.abs() + other.abs()
    gains = (own - other) / (both + 0.3 * both.mean(1, keepdim=True) + 1e-30)
    certain = gains.mean(1) > _CERTAINTY * gains.std(1) / gains.shape[1] ** 0.5
    richest = own.minimum(other).topk(own.shape[1] // 2).indices
    certain &= gains.gather(1, richest).median(1).values > 0.03
    # Noise alone gives as many cells below 0 as above.
    certain &= (own > 0).float().mean(1) > 0.7
    return bool((certain & (own.sum(1) > _MORE_DETAIL * other.sum(1))).any())
