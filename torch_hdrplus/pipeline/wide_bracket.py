"""A wide bracket, merged into its longest frame.

Moving a mosaic by a fraction of a pixel costs more than the noise of a long exposure. So a merge
into the shortest frame cannot match the longest alone. Instead the longest stays where it is, and
only its clipped areas come from a second merge, into the shortest.
"""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.alignment.align import align
from torch_hdrplus.alignment.reference import detail, is_clearly_sharper
from torch_hdrplus.alignment.settings import AlignSettings, with_fractions
from torch_hdrplus.alignment.warp import warp
from torch_hdrplus.core.burst import Bracket, Burst
from torch_hdrplus.core.filling import filled_in
from torch_hdrplus.core.tiles import tile_means

# The least ratio of exposures that is worth a second merge.
_WIDE = 1.9
# In pixels of a plane.
_SAME_VIEW = 0.1
# Of the longest frame's white: where the shorter frames begin to take over, and where they have.
_FADING, _GONE = 0.88, 0.97
# Within this many pixels of what is this many times as bright as that white, they take over too.
_FEATHER, _STEEP = 2, 2.0


def merge_into_longest(
    burst: Burst,
    highlights: Tensor,
    merge: Callable[[Burst], Tensor],
    settings: AlignSettings,
    keep_view: bool = False,
) -> tuple[Tensor, int]:
    """The planes, and the frame whose view they show.

    Args:
        highlights: The merge into the burst's own reference. It is returned as it is if the bracket
            is narrow, if the long frames are blurred, or if something moved across the seam.
        keep_view: The reference's view must stay, so the longest serves only if it has the same.
    """
    bracket, unchanged = burst.bracket, (highlights, burst.reference)
    if bracket is None or (longest := sharp_long_frame(burst)) is None:
        return unchanged
    white, frame = float(bracket.white[longest]), burst.frames[longest].to(highlights)
    share = ((frame.amax(0, keepdim=True) / white - _FADING) / (_GONE - _FADING)).clamp(0, 1)
    motion = _motion(frame, highlights, white, share, settings)
    if keep_view and not _is_same_view(
        frame, burst.frames[burst.reference].to(frame), share, motion
    ):
        return unchanged
    # By whole pixels, so that the highlights stay sharp.
    moved = warp(highlights[None], motion[None].round().long())[0]
    if _lacks_a_light(moved, share, white):
        return unchanged
    # Whoever names a reference also names a moment, so then nothing may have moved anywhere.
    if _differ(
        moved,
        frame,
        white,
        torch.ones_like(share) if keep_view else share,
        0.05 if keep_view else 0.5,
    ):
        return unchanged
    # The two lie up to half a pixel apart, so a steep edge must come whole from one of them.
    steep = ((moved.amax(0, keepdim=True) / white - _STEEP) / _STEEP).clamp(0, 1)
    shadows = merge(relative_to(burst, longest))
    planes = shadows.lerp_(moved, share.maximum(_spread(steep)))
    return planes, burst.reference if keep_view else longest


def sharp_long_frame(burst: Burst) -> int | None:
    """The longest frame that shake has not blurred, and that does not clip nearly everywhere."""
    own, bracket = burst.frames[burst.reference], burst.bracket
    # No tag gives a finished picture's tone curve, so its seam would show.
    if bracket is None or burst.metadata.developed:
        return None
    for index in bracket.white.argsort(stable=True).tolist():
        white, frame = float(bracket.white[index]), burst.frames[index]
        if bracket.white[burst.reference] < _WIDE * white or min(own.shape[1:]) < 48:
            break
        unclipped = (frame[:, ::8, ::8].amax(0) < _FADING * white).float().mean()
        short, long = (detail(each[:2].clamp(max=_GONE * white)) for each in (own, frame))
        if unclipped > 0.05 and not is_clearly_sharper(short, long):
            return index
    return None


def relative_to(burst: Burst, index: int) -> Burst:
    """The same frames of a bracket at the same scale, with another reference."""
    bracket = burst.bracket
    assert bracket is not None
    shot, read = bracket.shot[index], bracket.read[index]
    return replace(
        burst,
        reference=index,
        noise=burst.noise * torch.stack([shot, read]),
        bracket=Bracket(bracket.white, bracket.shot / shot, bracket.read / read),
    )


def _spread(share: Tensor) -> Tensor:
    """A `(1, H, W)` mask, grown and softened."""
    side = 2 * _FEATHER + 1
    grown = functional.max_pool2d(share, side, 1, _FEATHER)
    return functional.avg_pool2d(grown, side, 1, _FEATHER, count_include_pad=False)


def _motion(
    frame: Tensor, highlights: Tensor, white: float, share: Tensor, settings: AlignSettings
) -> Tensor:
    """`(Ty, Tx, 2)`: where the long frame's tiles lie in `highlights`."""
    pair = torch.stack([frame.mean(0), highlights.clamp(max=white).mean(0)])[:, None]
    # Roots give the shadows' edges a say beside those of the clipped areas.
    motion = align(pair.clamp_(min=0).sqrt_(), settings=with_fractions(settings))[1]
    # A tile that clips all over has nothing to be aligned by, and follows those around it.
    # So does a flat one, in which the short frames show only noise.
    edges = functional.pad(
        pair[0].diff(dim=1)[..., 1:].square() + pair[0].diff(dim=2)[:, 1:].square(), (0, 1, 0, 1)
    )
    edges = tile_means(edges, settings.tiles[0])
    trust = (
        (1 - tile_means(share, settings.tiles[0])).clamp(min=0)
        * edges
        / (edges + edges.mean() + 1e-12)
    )
    field = _median_of_neighbours(motion.permute(2, 0, 1))
    return filled_in(field[None], trust[None])[0].permute(1, 2, 0)


def _is_same_view(long: Tensor, short: Tensor, share: Tensor, motion: Tensor) -> bool:
    """Noise scatters the tiles' fractions, so a least-squares shift of the whole decides."""
    long, difference = long.mean(0), (short - long).mean(0)[1:-1, 1:-1].flatten()
    slopes = torch.stack(torch.gradient(long))[:, 1:-1, 1:-1].flatten(1)
    slopes *= functional.max_pool2d(share, 3, 1).flatten() == 0
    shift = (slopes * difference).sum(1) / (slopes.square().sum(1) + 1e-30)
    return bool(motion.norm(dim=-1).median() < 0.75 and shift.norm() < _SAME_VIEW)


def _median_of_neighbours(field: Tensor) -> Tensor:
    padded = functional.pad(field, (2, 2, 2, 2), "replicate")
    return padded.unfold(1, 5, 1).unfold(2, 5, 1).flatten(-2).median(-1).values


def _lacks_a_light(moved: Tensor, share: Tensor, white: float) -> bool:
    """Whether the longest frame clips where the shorter ones are dark, however small the place.

    That light has moved. The shorter frames would paint it over, and its old place is not taken.
    """
    brightest = functional.max_pool2d(moved.amax(0, keepdim=True), 2 * _FEATHER + 1, 1, _FEATHER)
    lacking = (share > 0.5) & (brightest < 0.5 * white)
    # A hot pixel clips alone, and is better painted over.
    return bool(
        (lacking[:, 1:] & lacking[:, :-1]).any() or (lacking[..., 1:] & lacking[..., :-1]).any()
    )


def _differ(moved: Tensor, frame: Tensor, white: float, where: Tensor, least: float) -> bool:
    """Whether the two show different things near `where`, above the `least` share of white."""
    short, long, near = (
        functional.avg_pool2d(each, 4, ceil_mode=True)
        for each in (
            moved.clamp(max=white).mean(0, keepdim=True),
            frame.mean(0, keepdim=True),
            where,
        )
    )
    near = functional.max_pool2d(near, 5, 1, 2) > 0
    apart = (
        (short - long).abs() > 0.5 * torch.maximum(short, long).clamp(min=least * white)
    ) & near
    # Whole pixels leave thin lines of difference along edges. What moved leaves a patch.
    return bool((functional.avg_pool2d(apart.float(), 2, 1) == 1).sum() > 3)
