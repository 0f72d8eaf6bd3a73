"""The burst-denoising benchmarks of KPN (Mildenhall et al. 2018) and BPN (Xia et al. 2020)."""

import math
import os
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from torch_hdrplus.core.burst import Burst, Metadata
from torch_hdrplus.core.errors import ArgumentError, ReadError
from torch_hdrplus.learning.datasets.base import BurstDataset
from torch_hdrplus.learning.datasets.npz import Archive
from torch_hdrplus.learning.example import Example
from torch_hdrplus.learning.synthesis.seeds import Seed, as_rng, log_uniform

# Per gain: log10 of the read noise's standard deviation, and of the shot noise's variance.
GAINS = {1: (-2.2, -2.6), 2: (-1.8, -2.2), 4: (-1.44, -1.8), 8: (-1.07, -1.5)}
# The grey file holds the same 73 pictures at six noise levels. Papers report the last four.
_GREY_PICTURES = 73
_GREY_BLOCKS = ("block 0", "block 1", *(f"gain {gain}" for gain in GAINS))
_DOWNSAMPLING, _SMALL_SHIFT, _LARGE_SHIFT, _FRAMES = 4, 2, 16, 8


class KPNDataset(BurstDataset):
    """The grey `.npz` of KPN, a colour one of BPN, or a folder of such files.

    Bursts are read from the file one at a time. They are named `<noise level>/<number>`. Of the
    official grey file, the four blocks that papers report are taken, as "gain 1" to "gain 8".
    """

    scored_in_srgb = True

    def __init__(self, path: str | os.PathLike[str]) -> None:
        path = Path(path)
        paths = archives_in(path) if path.is_dir() else [path]
        if not paths:
            raise ReadError(f"{path} holds no .npz file")
        self.names = []
        self._bursts: list[tuple[Archive, int]] = []
        self._scenes: list[str] = []
        for archive in map(Archive, paths):
            count, colour = _checked_layout(archive)
            official = not colour and count == _GREY_PICTURES * len(_GREY_BLOCKS)
            noise = [_noise(archive, index) for index in range(count)]
            levels = list(dict.fromkeys(noise))
            # Blocks of equal noise repeat the pictures, unless each burst has noise of its own.
            blocks = len(levels) <= len(_GREY_BLOCKS)
            for index in range(2 * _GREY_PICTURES if official else 0, count):
                group, number = archive.path.stem, index
                if official:
                    group, number = _GREY_BLOCKS[index // _GREY_PICTURES], index % _GREY_PICTURES
                elif blocks:
                    group, number = _level_name(noise[index]), noise[:index].count(noise[index])
                if len(paths) > 1 and group != archive.path.stem:
                    group = f"{archive.path.name} {group}"
                self.names.append(f"{group}/{number:03d}")
                self._bursts.append((archive, index))
                self._scenes.append(str(number))
        self.description = f"the {'BPN colour' if colour else 'KPN grey'} benchmark's format"

    def files(self, index: int) -> list[Path]:
        return [self._bursts[index][0].path]

    def scene(self, index: int) -> str:
        return self._scenes[index]

    def example(self, index: int) -> Example:
        archive, row = self._bursts[index]
        noisy, truth = (torch.from_numpy(archive.row(key, row)) for key in ("noisy", "truth"))
        frames = noisy.reshape(*noisy.shape[:3], -1).permute(2, 3, 0, 1).contiguous()
        target = truth.reshape(*truth.shape[:2], -1).permute(2, 0, 1).contiguous()
        white_level, noise = _number(archive, "white_level", row), _noise(archive, row)
        finite = frames.isfinite().all() and target.isfinite().all() and math.isfinite(sum(noise))
        if not (finite and 0 < white_level < math.inf):
            raise ReadError(f"{archive.path}: burst {row} holds NaN, infinity or no white level")
        return _example(frames, target, noise, white_level)


def kpn_burst(photo: Tensor, gain: int = 1, seed: Seed = None) -> Example:
    """Make a burst from `(C, rows, columns)` gamma-encoded values in [0, 1], as KPN does.

    Its eight frames are a quarter of the photo's size, less 16 pixels on each side. Each is shifted
    by up to 2 pixels, or by up to 16 with a probability drawn per burst. The white level is
    log-uniform in [0.1, 1]. The noise is Gaussian, of the level of `gain`: 1, 2, 4 or 8.
    """
    margin = _DOWNSAMPLING * _LARGE_SHIFT
    if gain not in GAINS:
        raise ArgumentError(f"gain must be 1, 2, 4 or 8, not {gain}")
    if photo.ndim != 3 or min(photo.shape[1:]) < 2 * margin + _DOWNSAMPLING:
        raise ArgumentError(
            f"photo must be (C, rows, columns), {2 * margin + _DOWNSAMPLING} or more on a side, "
            f"not {tuple(photo.shape)}"
        )
    rng = as_rng(seed)
    rows, columns = (extent - 2 * margin for extent in photo.shape[1:])
    large = rng.random(_FRAMES) < min(rng.poisson(1.5) / _FRAMES, 1)
    reach = _DOWNSAMPLING * np.where(large, _LARGE_SHIFT, _SMALL_SHIFT)[:, None]
    reach[0] = 0
    corners = margin + rng.integers(-reach, reach + 1, (_FRAMES, 2))
    linear = photo.float().cpu().clamp(0, 1) ** 2.2
    views = torch.stack([linear[:, y : y + rows, x : x + columns] for y, x in corners])
    white_level = log_uniform(rng, 0.1, 1.0)
    clean = white_level * avg_pool2d(views, _DOWNSAMPLING)
    shot, read = _gain_noise(gain)
    gaussian = torch.from_numpy(rng.standard_normal(tuple(clean.shape), np.float32))
    noisy = clean + (shot * clean + read).sqrt() * gaussian
    return _example(noisy, clean[0], (shot, read), white_level)


def archives_in(folder: Path) -> list[Path]:
    """The visible `.npz` files of a folder."""
    visible = (path for path in folder.iterdir() if not path.name.startswith("."))
    return sorted(path for path in visible if path.suffix.lower() == ".npz")


def _example(frames: Tensor, truth: Tensor, noise: tuple[float, float], white: float) -> Example:
    table = torch.tensor(noise).repeat(len(truth), 1)
    colours = "L" if len(truth) == 1 else "RGB"
    metadata = Metadata(pattern=None, colours=colours, noise=table, saturation=math.inf)
    burst = Burst(frames=frames, noise=table, metadata=metadata)
    return Example(burst=burst, target=truth, white_level=white)


def _gain_noise(gain: int) -> tuple[float, float]:
    log_read_sigma, log_shot = GAINS[gain]
    return 10**log_shot, 10 ** (2 * log_read_sigma)


def _level_name(noise: tuple[float, float]) -> str:
    for gain in GAINS:
        if np.allclose(noise, _gain_noise(gain), rtol=0.2, atol=0):
            return f"gain {gain}"
    return f"noise {noise[0]:.4g},{noise[1]:.4g}"


def _shot_key(archive: Archive) -> str:
    return "sqrt_sig_shot" if "sqrt_sig_shot" in archive.shapes else "sig_shot"


def _number(archive: Archive, key: str, row: int) -> float:
    """A burst's entry of an array that holds one number per burst, or one for all."""
    values = archive.whole(key).ravel()
    return float(values[row if len(values) > 1 else 0])


def _noise(archive: Archive, row: int) -> tuple[float, float]:
    """Both formats store the square roots of shot and read."""
    return _number(archive, _shot_key(archive), row) ** 2, _number(archive, "sig_read", row) ** 2


def _checked_layout(archive: Archive) -> tuple[int, bool]:
    """How many bursts the file holds, and whether they are in colour."""
    numbers = ("white_level", "sig_read", _shot_key(archive))
    missing = [key for key in ("noisy", "truth", *numbers) if key not in archive.shapes]
    if missing:
        raise ReadError(f"{archive.path} is not a KPN or BPN file: it lacks {', '.join(missing)}")
    noisy, truth = archive.shapes["noisy"], archive.shapes["truth"]
    planes = noisy[4:] or (1,)
    if (
        len(noisy) not in (4, 5)
        or 0 in noisy
        or planes[0] not in (1, 3)
        or (truth[:3], truth[3:] or (1,)) != (noisy[:3], planes)
    ):
        raise ReadError(
            f"{archive.path}: noisy {noisy} and truth {truth} are neither (n, H, W, frames) and "
            "(n, H, W), nor (n, H, W, frames, 3) and (n, H, W, 3)"
        )
    for key in numbers:
        if math.prod(archive.shapes[key]) not in (1, noisy[0]):
            raise ReadError(f"{archive.path}: {key} does not hold one number per burst")
    return noisy[0], planes == (3,)
