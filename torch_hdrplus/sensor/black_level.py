"""The signs of a black level that the files state wrongly."""

import torch
from torch import Tensor

from torch_hdrplus.core.block_means import block_means
from torch_hdrplus.core.burst import Metadata, colours_of_planes
from torch_hdrplus.sensor.repair.tools import Frames, robust_deviation, sample

_BLOCKS_A_SIDE, _SMALLEST_BLOCK = 48, 8
_DARKEST_SHARE = 0.02
# An error below this share of the picture's median level does not show.
_VISIBLE = 0.08


def black_error(frames: Frames, metadata: Metadata) -> float | None:
    """How far the true black lies above the frames' 0, if the shadows show that it does not fit.

    No light is below black. And haze or flare, which also lift the shadows, pass through the colour
    filter, where an offset is the same in all planes and so finishes magenta.
    """
    mean = torch.stack([sample(frame) for frame in frames]).mean(0)
    side = max(_SMALLEST_BLOCK, min(mean.shape[1:]) // _BLOCKS_A_SIDE // 2 * 2)
    if min(mean.shape[1:]) < 8 * side:
        return None
    blocks = block_means(mean, side, side).flatten(1)
    # Half of each block's pixels choose the darkest, and the others measure them without bias.
    choosing = block_means(mean[..., ::2], side, side // 2)[..., : mean.shape[2] // side]
    measuring = block_means(mean[..., 1::2], side, side // 2)[..., : mean.shape[2] // side]
    choosing, measuring = choosing.flatten(1), measuring.flatten(1)
    count = max(4, int(_DARKEST_SHARE * blocks.shape[1]))
    darkest = choosing.mean(0).topk(count, largest=False).indices
    shadows = measuring[:, darkest].mean(1)
    doubt = (
        float(robust_deviation((choosing - measuring)[:, darkest].flatten())) / (2 * count) ** 0.5
    )
    middle = float(blocks.mean(0).median())
    if (level := float(shadows.mean())) < 0:
        return level if -level > max(4 * doubt, _VISIBLE * (middle - level)) else None

    if metadata.white_balance is None:
        return None
    of_colour = dict(zip(metadata.colours, metadata.white_balance, strict=True))
    response = 1 / mean.new_tensor([of_colour[each] for each in colours_of_planes(metadata)])
    if response.amax() < 1.3 * response.amin():
        return None
    error, miss = _offset_under_grey(shadows, response)
    # A scene that is magenta all over would have such shadows too.
    brighter = blocks[:, blocks.mean(0) >= middle].mean(1) - shadows
    natural = _offset_under_grey(brighter, response)[0] < 0.5 * float(brighter.mean())
    natural &= float(brighter.mean()) > 8 * doubt
    plain = error > 0.75 * level and miss < 0.06 * level + 2 * doubt and error < 1.2 * level
    shows = error > max(10 * doubt, _VISIBLE * (middle - error))
    return min(error, level) if natural and plain and shows else None


def _offset_under_grey(levels: Tensor, response: Tensor) -> tuple[float, float]:
    """Fit `(C,)` levels as an offset plus grey light. Returns the offset, and the largest miss."""
    centred = response - response.mean()
    rest = levels - response * (levels @ centred) / (centred @ centred)
    return float(rest.mean()), float((rest - rest.mean()).abs().amax())
