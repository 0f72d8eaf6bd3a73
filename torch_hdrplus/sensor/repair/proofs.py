"""Checks of a fault that has been fitted, on evidence that the fit did not use.

Each asks for something that the sensor's fault must show, and that a scene which only looks like
it cannot. A repair that fails its check is not made.
"""

import math

import torch
from torch import Tensor

from torch_hdrplus.alignment.align import align
from torch_hdrplus.alignment.settings import AlignSettings
from torch_hdrplus.alignment.warp import warp
from torch_hdrplus.core.block_means import block_means
from torch_hdrplus.core.blocking import spans
from torch_hdrplus.core.mosaic import Pattern, period_of, plane_colours, plane_sites
from torch_hdrplus.sensor.repair.neighbours import around, square
from torch_hdrplus.sensor.repair.tools import CLIPPED, Frames, robust_deviation

_SEARCH = AlignSettings(subpixel=True)
_COMPARED_FRAMES, _COMPARED_COLUMNS = 4, 256
# In pixels of a plane: the widest pitch of a screen or a wall of lamps that is looked for.
_LATTICE_REACH = 16
_RANDOM_PLACES = 4096
# Shares of the frame, from its calmest to its roughest part.
_ROUGHNESS_RANKS = (0.5, 0.8, 0.95, 0.99)
# The jump of a plain fault, over the mean jump around it.
_PLAIN_FAULT, _HANDFUL = 40, 8
_WINDOW_SAMPLES = 36


def frames_agree_better(frames: Frames, gains: Tensor, saturation: float) -> bool:
    """Whether the aligned frames' rows differ far less once `(N, C, H, 1)` gains are divided out.

    Lines of text and moiré pass for bands in the small copies that bands are fitted to.
    """
    left = max(frames[0].shape[-1] - _COMPARED_COLUMNS, 0) // 2
    chosen = sorted(set(torch.linspace(0, len(frames) - 1, _COMPARED_FRAMES).long().tolist()))
    before = torch.stack([frames[at][..., left : left + _COMPARED_COLUMNS] for at in chosen])
    after = torch.where(before < CLIPPED * saturation, before / gains[chosen], before)
    motion = align(after, settings=_SEARCH)

    def mismatch(strips: Tensor) -> Tensor:
        pieces = block_means(warp(strips, motion).mean(1), 1, min(32, strips.shape[-1]))
        logs = (pieces.clamp(min=0) + 0.1 * pieces.mean().abs() + 1e-6).log()
        rows = (logs - logs.mean(0)).median(-1).values
        return robust_deviation((rows - rows.median(-1, keepdim=True).values).flatten())

    return bool(mismatch(after) < 0.45 * mismatch(before))


def lines_are_unblurred(pieces: Tensor, pattern: Pattern | None, axis: int) -> bool:
    """Whether the sensor's lines differ as much from the next line as from the one after it.

    A lens spreads a thread or a line of text over neighbouring lines, and so makes them alike.

    Args:
        pieces: `(C, pieces, lines)` means of the pieces of each plane's lines.
        axis: 0 for rows and 1 for columns.
    """
    if pattern is None:
        lines = pieces.mean(0)
    else:
        colours, sites = plane_colours(pattern), plane_sites(pattern)
        greens = [
            [at for at, site in enumerate(sites) if site[axis] == line and colours[at] == "G"]
            for line in range(period_of(pattern)[axis])
        ]
        if not all(greens):
            return True
        lines = torch.stack([pieces[planes].mean(0) for planes in greens], -1).flatten(-2)

    def size(steps: Tensor) -> Tensor:
        steps = steps.median(0).values
        steps = (steps - steps.median()).abs()
        return steps.clamp(max=3 * steps.median()).mean()

    # Some sensors read two lines at once, and give both one offset. So one pairing is enough.
    to_next = torch.maximum(size(lines.diff()[:, ::2]), size(lines.diff()[:, 1::2]))
    return bool(to_next > 0.85 * size(lines[:, 2:] - lines[:, :-2]))


def least_fixed_variance(patches: Tensor) -> float:
    """The variance that all frames share, in the mixes of nearby pixels that have the least of it.

    White offsets have the same variance in every mix. A scene has almost none in some, since its
    pixels predict each other. The mixes are chosen on half of the patches and tried on the rest.

    Args:
        patches: `(N, C, K, n, n)`.
    """
    side = max(round(math.sqrt(_WINDOW_SAMPLES / patches.shape[1])), 1)
    halves = torch.stack([patches[0::2].mean(0), patches[1::2].mean(0)])
    windows = halves.unfold(3, side, 1).unfold(4, side, 1).movedim(1, -3).flatten(-3).flatten(2, 3)
    windows = (windows - windows.mean(2, keepdim=True)).cpu().double()

    def shared_covariance(some: Tensor) -> Tensor:
        even, odd = some.flatten(1, 2)
        return (even.T @ odd + odd.T @ even) / (2 * len(even))

    mixes = torch.linalg.eigh(shared_covariance(windows[:, 0::2]))[1][:, : windows.shape[-1] // 6]
    return float((mixes.T @ shared_covariance(windows[:, 1::2]) @ mixes).diagonal().mean())


def leave_no_waves(blocks: Tensor, gains: Tensor) -> bool:
    """Whether `(P, h, w)` means of planes of one colour agree once their gains are divided out.

    Moiré parts the planes too, but in waves that no smooth gain follows. What such waves leave is
    alike in neighbouring blocks, which noise and texture are not.
    """
    level = blocks.mean(0)
    scale = level.abs() + level.median().abs() + 1e-9
    fitted, left = (gains - 1) * level / scale, (blocks - gains * level) / scale

    def shared(first: Tensor, second: Tensor) -> Tensor:
        together, apart = (robust_deviation((first + sign * second).flatten()) for sign in (1, -1))
        return (together.square() - apart.square()) / 4

    waves = shared(left[:, 1:], left[:, :-1]).maximum(shared(left[..., 1:], left[..., :-1]))
    return bool(waves < (0.5 * robust_deviation(fitted.flatten())).square())


def points_of_the_scene(jumps: Tensor, places: Tensor, pattern: Pattern | None) -> Tensor:
    """Which supposed faults are placed as only a scene's points are. Faults fall anywhere."""
    jump, roughness = jumps[tuple(places)].float(), _roughness(jumps, places, pattern)
    refuted = _lie_on_a_lattice(jumps, places) | _crowd_in_detail(jumps, jump, roughness, pattern)
    # Neither test finds all such points, nor can they judge a handful. Then only a plain fault is
    # believed, and none at all if it is a rare exception among the scene's points.
    if refuted.float().mean() > 0.3 or len(jump) < _HANDFUL:
        refuted |= jump.abs() < _PLAIN_FAULT * roughness
    return refuted | (refuted.float().mean() > 0.95)


def _roughness(jumps: Tensor, places: Tensor, pattern: Pattern | None) -> Tensor:
    window = around(places, square(3, places)[1:], jumps.shape, pattern)
    return jumps.take(window).float().abs().mean(1)


def _lie_on_a_lattice(jumps: Tensor, places: Tensor) -> Tensor:
    """Whether each point lies midway between more pairs of like points than chance gives it."""
    offsets = square(_LATTICE_REACH, places)[9:]
    offsets = offsets[offsets[:, 0] * 4 * _LATTICE_REACH + offsets[:, 1] > 0]
    # The next lamp may fall on a pixel of another colour.
    peaks_and_dips, jump = torch.stack([jumps.amax(0), jumps.amin(0)]), jumps[tuple(places)]
    places = torch.cat([(jump < 0)[None].long(), places[1:]])

    def judge(run: slice) -> Tensor:
        sides = (around(places[:, run], each, jumps.shape) for each in (offsets, -offsets))
        ahead, behind = (peaks_and_dips.take(side) / jump[run, None] > 0.4 for side in sides)
        by_chance = ahead.sum(1) * behind.sum(1) / len(offsets)
        return (ahead & behind).sum(1) > 1 + by_chance + 3 * by_chance.sqrt()

    return torch.cat([judge(run) for run in spans(len(jump), 1024)])


def _crowd_in_detail(
    jumps: Tensor, jump: Tensor, roughness: Tensor, pattern: Pattern | None
) -> Tensor:
    """Whether each bright point lies among far more such points than the calm parts foretell."""
    seeded = torch.Generator().manual_seed(0)
    drawn = torch.randint(jumps.numel(), (_RANDOM_PLACES,), generator=seeded)
    anywhere = torch.stack(torch.unravel_index(drawn, jumps.shape)).to(jumps.device)
    ranks = jump.new_tensor([0, *_ROUGHNESS_RANKS, 1])
    part = torch.bucketize(roughness, _roughness(jumps, anywhere, pattern).quantile(ranks[1:-1]))
    counts = part[jump > 0].bincount(minlength=len(ranks) - 1)
    expected = (counts[0] + 0.5) * ranks.diff() / ranks[1]
    return (jump > 0) & (counts > 3 * expected + 4 * expected.sqrt())[part]
