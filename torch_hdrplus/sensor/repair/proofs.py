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
# The share of a fault that may leak into its neighbours.
_CROSSTALK = 0.05
_WINDOW_SAMPLES = 36


def frames_agree_better(frames: Frames, gains: Tensor, saturation: float) -> bool:
    """Whether the aligned frames' rows differ far less once `(N, C, H, 1)` gains are divided out.

    Lines of text and moiré pass for bands in the small copies that bands are fitted to.
    """
    if len(frames) == 2 and not _each_frame_has_bands(frames, gains):
        return False
    left = max(frames[0].shape[-1] - _COMPARED_COLUMNS, 0) // 2
    chosen = sorted(set(torch.linspace(0, len(frames) - 1, _COMPARED_FRAMES).long().tolist()))
    before = torch.stack([frames[at][..., left : left + _COMPARED_COLUMNS] for at in chosen])
    after = torch.where(before < CLIPPED * saturation, before / gains[chosen], before)

    def mismatches(strips: Tensor, motion: Tensor) -> tuple[Tensor, Tensor]:
        """Of the detail along the rows, which bands hardly touch, and of the rows' levels."""
        grey = warp(strips, motion).mean(1)
        logs = (grey.clamp(min=0) + 0.1 * grey.mean().abs() + 1e-6).log()
        apart = logs - logs.mean(0)
        rows = block_means(apart, 1, min(32, apart.shape[-1])).median(-1).values
        rows = rows - rows.median(-1, keepdim=True).values
        return block_means(apart, 2, 2).diff().abs().mean(), robust_deviation(rows.flatten())

    motion = align(after, settings=_SEARCH)
    detail, levels = mismatches(before, motion)
    # Some other motion may explain the bands. It counts unless it tears the detail apart.
    other_detail, other_levels = mismatches(before, align(before, settings=_SEARCH))
    if other_detail < 1.015 * detail:
        levels = levels.minimum(other_levels)
    return bool(mismatches(after, motion)[1] < 0.5 * levels)


def _each_frame_has_bands(frames: Frames, gains: Tensor) -> bool:
    """Whether every frame shows its own gains, as a shadow on one of two frames does not.

    Comparing two frames cannot tell which of them has the stripes.
    """
    rows = torch.stack([frame.mean((0, 2)) for frame in frames])
    found = (rows.clamp(min=0) + 0.1 * rows.mean().abs() + 1e-6).log().diff()
    fitted = gains.mean(1)[..., 0].log().diff()
    slopes = (found * fitted).sum(1) / fitted.square().sum(1)
    return bool(slopes.min() > 0.3 * slopes.max())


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

    even, odd, next_even, next_odd = lines.unfold(1, 4, 2).unbind(-1)
    # Some sensors read two lines at once, and give both one offset. So one pairing is enough.
    to_next = torch.maximum(size(odd - even), size(next_even - odd))
    return bool(to_next > 0.9 * (size(next_even - even) + size(next_odd - odd)) / 2)


def lines_are_random(steps: Tensor) -> bool:
    """Whether `(C, lines)` steps from line to line spread over their spectrum, as noise does.

    The harmonics of a fence or a weave alias, and can fill it too. But they stand out as peaks.
    """
    window = torch.hann_window(steps.shape[-1], device=steps.device)
    power = torch.fft.rfft((steps - steps.mean(-1, keepdim=True)) * window).abs().square().mean(0)
    power = power[len(power) // 4 :]
    return bool(power.mean() < 2.5 * power.median())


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


def waves_between(planes: Tensor) -> Tensor:
    """By what share of their level `(P, h, w)` planes of one colour part in waves.

    Moiré parts the greens as unequal gains do, but no smooth gain follows all of it. What it leaves
    is correlated between neighbours, which noise is not.
    """
    level = planes.mean(0)
    apart = (planes - level) / (level.abs() + level.median().abs() + 1e-9) * 2

    def shared(first: Tensor, second: Tensor) -> Tensor:
        sums, steps = (robust_deviation((first + sign * second).flatten()) for sign in (1, -1))
        return (sums.square() - steps.square()).abs() / 4

    down, across = shared(apart[:, 1:], apart[:, :-1]), shared(apart[..., 1:], apart[..., :-1])
    return down.maximum(across).sqrt()


def glow_together(glow: Tensor, doubt: Tensor) -> bool:
    """Whether points light their neighbours on average, though noise hides that in each one."""
    weights = (doubt + 0.01) ** -2
    mean = (weights * glow.clamp(-0.3, 0.3)).sum() / weights.sum()
    return bool(mean > _CROSSTALK + 1.5 * weights.sum().rsqrt())


def points_of_the_scene(jumps: Tensor, places: Tensor, pattern: Pattern | None) -> Tensor:
    """Which supposed faults are placed as only a scene's points are. Faults fall anywhere."""
    jump, roughness = jumps[tuple(places)].float(), _roughness(jumps, places, pattern)
    refuted = _lie_on_a_lattice(jumps, places) | _crowd_in_detail(jumps, jump, roughness, pattern)
    # Neither test finds all such points, nor can they judge a handful. Then only a plain fault is
    # believed, and none at all if it is a rare exception among the scene's points.
    doubted = (_share(refuted, places) > 0.3) | (len(jump) < _HANDFUL)
    refuted |= doubted & (jump.abs() < _PLAIN_FAULT * roughness)
    return refuted | (refuted.float().mean() > 0.95)


def _share(chosen: Tensor, places: Tensor) -> Tensor:
    """The share of the points that are chosen: of all, or of those near each if that is higher."""
    cells = places[1:] // (2 * _LATTICE_REACH)
    cell = cells[0] * (cells[1].max() + 1) + cells[1]
    nearby = cell.bincount(chosen.float()) / (cell.bincount() + 2)
    return nearby[cell].maximum(chosen.float().mean())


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

    def count(run: slice) -> Tensor:
        sides = (around(places[:, run], each, peaks_and_dips.shape) for each in (offsets, -offsets))
        ahead, behind = (peaks_and_dips.take(side) / jump[run, None] > 0.4 for side in sides)
        return torch.stack([(ahead & behind).sum(1), ahead.sum(1) * behind.sum(1) / len(offsets)])

    def is_beyond(chance: Tensor) -> Tensor:
        return pairs > 1 + chance + 3 * chance.sqrt()

    pairs, by_texture = torch.cat([count(run) for run in spans(len(jump), 1024)], 1)
    # Texture gives some faults such pairs. If most have them, the texture is all there is.
    by_faults = 1.5 * len(offsets) * (len(jump) / jumps[0].numel()) ** 2
    among_peers = is_beyond(by_texture.clamp(max=by_faults))
    return torch.where(_share(among_peers, places) > 0.5, among_peers, is_beyond(by_texture))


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
