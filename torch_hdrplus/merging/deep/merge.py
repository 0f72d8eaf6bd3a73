"""The deep merge from end to end."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from torch_hdrplus.core import blocking
from torch_hdrplus.core.autograd import is_readable, is_transformed, needs_gradient
from torch_hdrplus.core.blocking import joined, other_frames, spans
from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.precision import finite
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.adaptive.coefficients import NEUTRAL_S, NEUTRAL_TAU
from torch_hdrplus.merging.deep import CELL, PLANE_COUNTS
from torch_hdrplus.merging.deep.dispatch import convolutions_for, realignment_for
from torch_hdrplus.merging.deep.layers import shrunk
from torch_hdrplus.merging.deep.network import Network
from torch_hdrplus.merging.deep.realignment import Realignment, for_frames
from torch_hdrplus.merging.deep.refiner import REACH
from torch_hdrplus.merging.deep.restraint import RESTRAINT_REACH, restrained
from torch_hdrplus.merging.deep.views import Views, for_pixels, make_views
from torch_hdrplus.merging.deep.weighing import Guide, Sums, make_guide, misfits, reference_sums
from torch_hdrplus.merging.details import Merged
from torch_hdrplus.merging.exposures import CLIP_MARGIN, least_weights

# The longest side of a block, without its margins. Its largest tensors then stay below the 32 MB
# from which glibc asks the system for fresh memory each time.
BLOCK = 408
# A GPU wants few launches. With gradients it keeps all of a block's tensors at once.
_GPU_BLOCK, _TRACKED_GPU_BLOCK = 1536, 768
# How far the realignment, both networks and their limits look beyond the adaptive merge.
DEEP_REACH = 28 + REACH + RESTRAINT_REACH
_UNTRAINED_DOUBT = 0.7


def deep_merge(
    inputs: MergeInputs,
    numbers: Mapping[str, Tensor],
    offsets: Tensor,
    network: Network,
    backend: str,
    details: bool = False,
) -> Merged:
    """The merge of calibrated inputs."""
    planes, height, width = inputs.frames.shape[2:]
    if planes not in PLANE_COUNTS:
        raise ArgumentError(
            f"the deep merge takes grey, RGB or Bayer frames, which have 1, 3 or 4 planes, not "
            f'{planes}; the preset "adaptive" takes any number'
        )
    views, merged = make_views(inputs, numbers, offsets, backend, details)
    refine = _recomputed(partial(_refine, network, offsets, details), views, network)
    realignment = realignment_for(views, offsets, inputs.tile, backend)
    with convolutions_for([views.filtered, *network.parameters()], backend):
        sums = _sums(inputs, views, realignment, network)
        del realignment
        refined = _in_blocks(refine, [*views, *sums], _block_side(views, network))
    del sums
    change = restrained(refined[:, :planes], views)[..., :height, :width]
    share = for_pixels(trained_share(inputs.s.mean(1, keepdim=True)), inputs)[..., :height, :width]
    if inputs.shaped is not None:
        doubt = _UNTRAINED_DOUBT if network.doubt is None else network.doubt.to(share)
        share = share * (1 - doubt * inputs.shaped[:, None, None, None])
    share = share + network.nothing(share)
    result = merged.planes + share * change
    if not details:
        return Merged(result)
    return merged._replace(planes=result, refined=(share, refined[:, planes:, :height, :width]))


def trained_share(s: Tensor) -> Tensor:
    """How much of a network's change is made. They were trained for one s, and fade at others."""
    ratio = (s / NEUTRAL_S).clamp(max=1e12)
    return 4 * ratio / (1 + ratio).square()


def frame_runs(inputs: MergeInputs) -> Iterator[tuple[slice, Tensor]]:
    """Runs of the other frames, with their `(B, M)` weights. A lone frame is its own, with 0."""
    count, weights = inputs.frames.shape[1], least_weights(inputs).clamp(max=1)
    at_once = count
    if not torch.compiler.is_compiling():
        at_once = blocking.block_elements(weights) // inputs.frames[:, 0].numel()
    for run in other_frames(count, inputs.reference, at_once) or [slice(0, 1)]:
        yield run, weights[:, run] * (count > 1)


def realigned_misfits(
    inputs: MergeInputs, views: Views, realignment: Realignment, run: slice
) -> tuple[Tensor, Tensor]:
    """The `(B M, C, H, W)` misfits of some frames, and which of their pixels can be used."""
    frames, motion = finite(inputs.frames[:, run]), inputs.shifts[:, run].to(views.left)
    if inputs.fractions is not None:
        motion = motion + inputs.fractions[:, run]
    moved, usable = realignment(frames, motion)
    count = frames.shape[1]
    if inputs.bracket is not None:
        # As in `weigh_frames`.
        whites = inputs.bracket[..., 0, None, None, None]
        white, own = whites[:, run].flatten(0, 1), for_frames(whites[:, inputs.reference], count)
        clipped = (moved.amax(1, keepdim=True) >= CLIP_MARGIN * white) & (white < CLIP_MARGIN * own)
        moved, usable = moved.minimum(torch.where(white > own, own, torch.inf)), usable & ~clipped
    return misfits(
        moved, *(for_frames(x, count) for x in (views.filtered, views.deviation))
    ), usable


def _sums(inputs: MergeInputs, views: Views, realignment: Realignment, network: Network) -> Sums:
    guide = make_guide(views)
    trust = (inputs.tau.mean(1, keepdim=True) / NEUTRAL_TAU).clamp(1e-20, 1e20).log()
    trust = shrunk(for_pixels(trust, inputs), 2)

    def added(run: slice, weights: Tensor) -> tuple[Tensor, ...]:
        misfit, usable = realigned_misfits(inputs, views, realignment, run)
        bias, *of_guide = (for_frames(x, weights.shape[1]) for x in (trust, *guide))
        parts = network.weigher(
            misfit, Guide(*of_guide), usable * weights.reshape(-1, 1, 1, 1), bias
        )
        if weights.shape[1] == 1:
            return tuple(parts)
        return tuple(part.unflatten(0, (-1, weights.shape[1])).sum(1) for part in parts)

    sums = reference_sums(views)
    for run, weights in frame_runs(inputs):
        more = _recomputed(added, views, network)(run, weights)
        for total, part in zip(sums, more, strict=True):
            total += part
        del more, part
    return sums


def _refine(network: Network, offsets: Tensor, details: bool, *pictures: Tensor) -> Tensor:
    """Any Bayer pattern is a mirror image of RGGB, which is all that the network has to know."""

    def mirrored(images: Tensor) -> Tensor:
        for axis, flips in enumerate((offsets[:, 0] > 0).unbind(-1)):
            if not is_readable(flips) or flips.any():
                images = torch.where(flips[:, None, None, None], images.flip(2 + axis), images)
        return images

    *views, total, weights = map(mirrored, pictures)
    return mirrored(network.refiner(Views(*views), Sums(total, weights), details))


def _is_tracked(views: Views, network: Network) -> bool:
    # The first view depends on every input that may need a gradient.
    return needs_gradient([views.filtered, *network.parameters()])


def _block_side(views: Views, network: Network) -> int:
    if views.filtered.is_cpu:
        return BLOCK
    return _TRACKED_GPU_BLOCK if _is_tracked(views, network) else _GPU_BLOCK


def _in_blocks(run: Callable[..., Tensor], pictures: list[Tensor], side: int) -> Tensor:
    """`run(*pictures)`. Each block's margin is its whole reach, so there are no seams."""
    height, width = pictures[0].shape[2:]

    def with_margins(length: int) -> list[tuple[slice, slice]]:
        pairs = []
        for cells in spans(length // CELL, side // CELL):
            start, stop = cells.start * CELL, cells.stop * CELL
            first = max(start - REACH, 0)
            pairs.append((slice(first, stop + REACH), slice(start - first, stop - first)))
        return pairs

    def block(rows: tuple[slice, slice], columns: tuple[slice, slice]) -> Tensor:
        return run(*(x[..., rows[0], columns[0]] for x in pictures))[..., rows[1], columns[1]]

    bands = [joined([block(y, x) for x in with_margins(width)], 3) for y in with_margins(height)]
    return joined(bands, 2)


def _recomputed(run: Callable[..., Any], views: Views, network: Network) -> Callable[..., Any]:
    """For a large picture, the backward pass calls `run` again, and nothing is kept for it."""
    picture = views.filtered
    large = picture.shape[2] * picture.shape[3] > _block_side(views, network) ** 2
    if not large or is_transformed([picture]) or not _is_tracked(views, network):
        return run
    return partial(checkpoint, run, use_reentrant=False, preserve_rng_state=False)
