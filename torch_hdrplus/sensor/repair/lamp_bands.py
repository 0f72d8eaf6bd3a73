"""Bands that a flickering lamp and a rolling shutter lay across the frames, each time elsewhere.

Between aligned frames the scene cancels, and the logarithm of each row's gain is left. It is fitted
by a wave of one period, with a phase for each frame.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.alignment.align import align
from torch_hdrplus.alignment.settings import AlignSettings
from torch_hdrplus.core.block_means import block_means
from torch_hdrplus.sensor.repair.tools import Frames

_ROWS, _COLUMNS, _FEWEST_ROWS = 160, 128, 32
_SEARCH = AlignSettings((1, 2), (16, 16), (2, 6), (2, 2), subpixel=True)
_HARMONICS = 3
# The least amplitude, and the least share of the rows' variance that the wave must explain.
_FAINTEST, _EXPLAINED = 0.01, 0.75


def find_lamp_bands(frames: Frames, green: int, saturation: float) -> Tensor | None:
    """`(N, C, H, 1)` gain of each row, if the frames have bands."""
    planes, height, width = frames[0].shape
    block = max(2, height // _ROWS), max(4, width // _COLUMNS)
    if len(frames) < 2 or height // block[0] < _FEWEST_ROWS or width // block[1] < 16:
        return None

    def small(plane: int) -> Tensor:
        return torch.stack([block_means(frame[plane], *block) for frame in frames]).cpu()

    greens = small(green)
    floor = max(0.1 * float(greens.mean()), 1e-4)
    logs = (greens.clamp(min=0) + floor).log()
    # Bands would mislead the search, and the difference along the rows is free of them.
    shifts = _shifts(logs.diff())
    profiles, rows = _profiles(greens, shifts, saturation)
    frequency = _frequency(profiles, rows)
    if frequency is None:
        return None
    if _most_frames_agree(profiles) or not _pins_rows(logs.diff(), shifts, frequency):
        return None
    if not _foretells(profiles, rows, frequency):
        return None
    # Bands cross the whole frame. Another subject, or one that moves, differs from side to side.
    halves = [_profiles(half, shifts, saturation) for half in greens.tensor_split(2, 2)]
    left, right = (_waves(*half, frequency)[0] for half in halves)
    seen = min(len(rows) for _, rows in halves) >= _FEWEST_ROWS
    if seen and (left - right).norm() > 0.3 * (left + right).norm():
        return None
    places = (torch.arange(height) + 0.5) / block[0] - 0.5
    gains = [
        _gains(*_profiles(small(plane), shifts, saturation), frequency, places - shifts[:, :1])
        for plane in range(planes)
    ]
    return torch.stack(gains, 1)[..., None].to(frames[0])


def _most_frames_agree(profiles: Tensor) -> bool:
    """Then the fault is that of a few frames, such as a shadow, and the merge leaves it out."""
    apart = (profiles - profiles.median(0).values).std(1).sort().values
    return len(apart) > 2 and bool(apart[len(apart) // 2] < 0.1 * apart[-1])


def _pins_rows(details: Tensor, shifts: Tensor, frequency: Tensor) -> bool:
    """Whether the rest of the scene shows that the stripes move, and not the camera.

    Level blinds that fill the frame match as well at any vertical shift.
    """
    step = max(round(math.pi / 2 / float(frequency)), 1)
    moved = shifts.clone()
    moved[1::2, 0] += min(step, details.shape[1] // 8)
    return bool(_mismatch(details, moved) > 1.04 * _mismatch(details, shifts))


def _foretells(profiles: Tensor, rows: Tensor, frequency: Tensor) -> bool:
    """Whether the wave that fits either half of the rows also evens out the other half.

    Any one step of light looks like a period of some wave. A lamp's goes on.
    """
    # Of two frames, neither is outvoted, so the wave has to be seen to repeat.
    if len(profiles) == 2 and frequency * (rows[-1] - rows[0]) < 3 * math.pi:
        return False
    basis = _basis(rows, frequency, 1)
    halves = list(zip(profiles.tensor_split(2, 1), basis.tensor_split(2), strict=True))
    left = sum(
        (other - (other_basis @ _fit(own, own_basis)[0]).T).var(1).sum()
        for (own, own_basis), (other, other_basis) in (halves, halves[::-1])
    )
    return bool(left < 0.5 * sum(own.var(1).sum() for own, _ in halves))


def _shifts(images: Tensor) -> Tensor:
    """`(N, 2)` motion of each whole `(N, h, w)` image from the first."""
    return align(images[:, None], settings=_SEARCH).flatten(1, 2).median(1).values


def _aligned(images: Tensor, shifts: Tensor) -> Tensor:
    """The images on the grid of the first, with NaN where they end."""
    size = torch.tensor(images.shape[1:])
    places = torch.cartesian_prod(*map(torch.arange, images.shape[1:])).view(*images.shape[1:], 2)
    grid = (places + shifts[:, None, None] + 0.5) / size * 2 - 1
    aligned = functional.grid_sample(images[:, None], grid.flip(-1), align_corners=False)[:, 0]
    return torch.where((grid.abs() <= 1 - 0.9 / size).all(-1), aligned, math.nan)


def _mismatch(images: Tensor, shifts: Tensor) -> Tensor:
    return _aligned(images, shifts).var(0).nanmean()


def _profiles(images: Tensor, shifts: Tensor, saturation: float) -> tuple[Tensor, Tensor]:
    """`(N, R)` log gains of the aligned images over their mean, and the R rows that show them."""
    aligned = _aligned(images, shifts)
    usable = ((aligned > 0) & (aligned < 0.9 * saturation)).all(0)
    usable &= aligned.mean(0) > 0.2 * aligned.mean(0).nanmedian()
    rows = (usable.float().mean(1) > 0.15).nonzero()[:, 0]
    logs = torch.where(usable, aligned, math.nan)[:, rows].log()
    profiles = (logs - logs.mean(0)).nanmedian(2).values
    return profiles - profiles.mean(0), rows.float()


def _basis(rows: Tensor, frequency: Tensor, harmonics: int) -> Tensor:
    """`(..., R, 1 + 2 harmonics)`: a constant, the cosines, the sines."""
    angles = (frequency[..., None] * rows)[..., None] * torch.arange(1, harmonics + 1)
    return torch.cat([torch.ones_like(angles[..., :1]), angles.cos(), angles.sin()], -1)


def _fit(profiles: Tensor, basis: Tensor) -> tuple[Tensor, Tensor]:
    """The `(..., K, N)` coefficients, and the `(...)` share of the variance that they explain."""
    gram = basis.mT @ basis + 1e-3 * torch.eye(basis.shape[-1])
    centred = (profiles - profiles.mean(1, keepdim=True)).T
    moments = basis.mT @ centred
    coefficients = torch.linalg.solve(gram, moments)
    return coefficients, (coefficients * moments).sum((-2, -1)) / (centred.square().sum() + 1e-12)


def _frequency(profiles: Tensor, rows: Tensor) -> Tensor | None:
    """In radians a row, if the profiles are waves."""
    if len(rows) < _FEWEST_ROWS or profiles.std(1).mean() < _FAINTEST / 2**0.5:
        return None
    cycle = 2 * math.pi / float(rows[-1] - rows[0])
    tried = torch.arange(cycle, math.pi / 2, cycle / 8)
    for _ in range(2):
        best = tried[_fit(profiles, _basis(rows, tried, 1))[1].argmax()]
        tried = best + torch.linspace(-1, 1, 33) * cycle / 8
    explained = _fit(profiles, _basis(rows, tried, _HARMONICS))[1]
    # Few long waves with all their harmonics would fit any smooth change.
    plain = _fit(profiles, _basis(rows, best, 1))[1]
    return tried[explained.argmax()] if explained.max() > _EXPLAINED and plain > 0.6 else None


def _waves(profiles: Tensor, rows: Tensor, frequency: Tensor) -> Tensor:
    """`(harmonics, N)` complex amplitudes."""
    cosines, sines = _fit(profiles, _basis(rows, frequency, _HARMONICS))[0][1:].chunk(2)
    return torch.complex(cosines, -sines)


def _gains(profiles: Tensor, rows: Tensor, frequency: Tensor, places: Tensor) -> Tensor:
    """`(N, H)` gains at the `(N, H)` places of each frame's rows in the first image."""
    if len(rows) < _FEWEST_ROWS:
        return torch.ones_like(places)
    waves = _with_common_part(_waves(profiles, rows, frequency))
    orders = torch.arange(1, _HARMONICS + 1)[:, None, None]

    def gain(angles: Tensor) -> Tensor:
        return (waves[..., None] * torch.exp(1j * orders * angles)).real.sum(0).exp()

    period = torch.arange(32) * math.pi / 16
    return gain(frequency * places) / gain(period).mean(1, keepdim=True)


def _with_common_part(waves: Tensor) -> Tensor:
    """Add the bands of the frames' mean, which comparing the frames cannot show.

    One lamp gives every frame the same amplitude. So the true waves lie on a circle about 0, and
    those found lie on that circle, moved.
    """
    points = torch.view_as_real(waves[0])
    squares = points.square().sum(1)
    spread = torch.linalg.eigvalsh(points.T @ points)
    if spread[0] <= 0.02 * spread[1]:
        return waves
    centre = torch.linalg.solve(points.T @ points, points.T @ squares / 2)
    first = waves[0] - torch.complex(*centre)
    if first.abs().std() > 0.1 * first.abs().mean() or centre.norm() > 3 * squares.mean().sqrt():
        return waves
    turns = torch.stack([first.sgn() ** order for order in range(1, _HARMONICS + 1)])
    varying = turns - turns.mean(1, keepdim=True)
    amplitudes = (waves * varying.conj()).sum(1) / (varying.abs().square().sum(1) + 0.05)
    return waves + (amplitudes * turns.mean(1))[:, None]
