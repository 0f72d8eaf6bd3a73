"""Column and row noise: an offset for each line of a plane, fixed or new in every frame.

The step from one line to the next is measured along their whole length, above all where the scene
is flat. The offsets are white, so a Wiener filter tells them from what scene is left.
"""

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.core.block_means import block_means
from torch_hdrplus.core.mosaic import Pattern
from torch_hdrplus.sensor.repair.proofs import lines_are_random, lines_are_unblurred
from torch_hdrplus.sensor.repair.tools import robust_deviation

ROWS, COLUMNS = -2, -1

_PIECES = 32
_FEWEST_LINES, _LEVELLED_LINES = 64, 24
# The stripes' deviation over that of the pixels' noise. Less is not seen, and more is the scene.
_FAINTEST, _STRONGEST = 0.15, 4.0
# By chance, a few bins of the stripes hold this many times their mean power.
_CHANCE_POWER = 3.0


def stripe_variance(frame: Tensor, kind: int, pattern: Pattern | None) -> Tensor | None:
    """`(C,)` variance of the offsets of the frame's `ROWS` or `COLUMNS`, if it has such."""
    if min(frame.shape[1:]) < _FEWEST_LINES:
        return None
    pieces = _pieces(frame, kind)
    quarters = _without_edges(_middle_mean(pieces.diff().unflatten(1, (4, -1))))
    # Only stripes are shared by all quarters of the lines' length, and fill the whole spectrum,
    # where a fence has peaks.
    spectra = torch.fft.rfft(quarters)[..., quarters.shape[-1] // 8 :]
    response = _response(quarters)[quarters.shape[-1] // 8 :]
    first, second = torch.combinations(torch.arange(4, device=frame.device)).T
    together, apart = (
        ((spectra[:, first] + sign * spectra[:, second]).abs().square() / response)
        .median(-1)
        .values
        / 0.693  # The median of an exponential distribution, over its mean.
        for sign in (1, -1)
    )
    shared = (together - apart) / 4
    variance, weakest = shared.mean(1).clamp(min=0), shared.mean(0).amin()
    noise = _pixel_noise(frame, kind)
    strength = (variance.mean() / noise.mean()).sqrt()
    significant = weakest > 5 * apart.mean() / 4 / (spectra[:, 0].numel()) ** 0.5
    if not (significant and weakest > 0.5 * variance.mean() and _FAINTEST < strength < _STRONGEST):
        return None
    # A curtain's folds are stronger in the brighter planes.
    levels = pieces.mean((1, 2))
    dim, bright = levels.argmin(), levels.argmax()
    light = levels[bright] / levels[dim]
    if light > 1.3 and variance[bright] > light * variance[dim]:
        return None
    random = lines_are_random(_middle_mean(pieces.diff()))
    return variance if random and lines_are_unblurred(pieces, pattern, kind - ROWS) else None


def estimate_stripes(frame: Tensor, kind: int, variance: Tensor, bayer: bool) -> Tensor:
    """The offsets, as `(C, H, 1)` or `(C, 1, W)`."""
    pieces = _pieces(frame, kind)
    steps = pieces.diff()
    # Each piece counts by how well it agrees with the others nearby, so flat areas decide.
    middle = _middle_mean(steps)
    for _ in range(2):
        misses = (steps - middle[:, None]).square()
        weights = 1 / (_smoothed(misses.mean(0), 9) + 0.5 * misses.median() + 1e-18).square()
        middle = (steps * weights).sum(1) / weights.sum(0)
    profile = _summed(middle, _is_edge(steps, middle))
    mirrored = torch.cat([profile, profile.flip(-1)], -1)
    spectrum, response = torch.fft.rfft(mirrored), _response(mirrored)
    power = spectrum.abs().square() / (variance[:, None] * mirrored.shape[-1] + 1e-30)
    # What the steps miss is nearly white, and shows in how two halves of the pieces differ.
    odd, even = ((steps * weights)[:, k::2].sum(1) / weights[k::2].sum(0) for k in (0, 1))
    error = robust_deviation(odd - even)[:, None].square() / 4 * mirrored.shape[-1]
    noise = error / (response * variance[:, None] + 1e-30)
    # The scene shows as power that stripes and noise leave unexplained.
    gain = 1 / (1 + noise).maximum(_smoothed(power.mean(0, keepdim=True), 5) / _CHANCE_POWER)
    offsets = torch.fft.irfft(spectrum * gain)[:, : profile.shape[-1]]
    if bayer:
        # The broadest stripes pass for scene, but not where they part the two greens.
        apart = _middle_mean(pieces[1] - pieces[2]) - (offsets[1] - offsets[2])
        apart = apart.clamp(-2 * variance[1].sqrt(), 2 * variance[1].sqrt())
        offsets[1:3] += _smoothed(apart[None], _LEVELLED_LINES + 1) * offsets.new_tensor(
            [[0.5], [-0.5]]
        )
    return offsets.unsqueeze(COLUMNS if kind == ROWS else ROWS)


def _is_edge(steps: Tensor, middle: Tensor) -> Tensor:
    """Where an edge of the scene runs along the line: its step is large, or varies along it."""
    scatter, usual = robust_deviation(steps - middle[:, None], 1), robust_deviation(middle)[:, None]
    uneven = scatter > (3 * scatter.median(1, keepdim=True).values).maximum(usual / 2)
    return uneven | (middle.abs() > 4 * usual)


def _summed(steps: Tensor, unknown: Tensor) -> Tensor:
    """The profile of these steps. The unknown ones are set so that it is level across them."""
    steps, reach = steps * ~unknown, _LEVELLED_LINES
    sharing = functional.avg_pool1d(unknown.to(steps), 2 * reach - 1, 1, reach - 1) * (
        2 * reach - 1
    )
    for _ in range(8):
        profile = functional.pad(steps.cumsum(-1), (1, 0))
        means = functional.avg_pool1d(functional.pad(profile, (reach, reach), "reflect"), reach, 1)
        rise = means[:, reach + 1 : -1] - means[:, 1 : -reach - 1]
        steps = steps - unknown * rise / sharing.clamp(min=1)
    return functional.pad(steps.cumsum(-1), (1, 0))


def _smoothed(lines: Tensor, width: int) -> Tensor:
    return functional.avg_pool1d(lines, width, 1, width // 2, count_include_pad=False)


def _pieces(frame: Tensor, kind: int) -> Tensor:
    """`(C, pieces, lines)`: the means of each line's pieces."""
    if kind == COLUMNS:
        return block_means(frame, frame.shape[1] // _PIECES, 1)[:, :_PIECES]
    return block_means(frame, 1, frame.shape[2] // _PIECES).mT[:, :_PIECES]


def _middle_mean(steps: Tensor) -> Tensor:
    """Over the pieces, without the highest and the lowest quarter."""
    quarter = steps.shape[-2] // 4
    return steps.sort(-2).values[..., quarter:-quarter, :].mean(-2)


def _without_edges(steps: Tensor) -> Tensor:
    """An edge that crosses the whole frame, such as the horizon, is no stripe."""
    return steps * (steps.abs() < 4 * robust_deviation(steps).unsqueeze(-1))


def _response(lines: Tensor) -> Tensor:
    """The power in each bin of the DFT of the steps of white noise of variance 1."""
    frequencies = torch.fft.rfftfreq(lines.shape[-1], device=lines.device)
    return lines.shape[-1] * (2 * torch.sin(torch.pi * frequencies)).square()


def _pixel_noise(frame: Tensor, kind: int) -> Tensor:
    """`(C,)` variance, from differences along some lines, in which their offsets cancel."""
    lines = frame if kind == ROWS else frame.mT
    lines = lines[:, :: lines.shape[1] // 16]
    return robust_deviation(lines.diff().flatten(1)).square() / 2
