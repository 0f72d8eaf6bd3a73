"""SyntheticBurst (Bhat et al. 2021), the benchmark of burst super-resolution by four."""

import os
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from torch_hdrplus.core.burst import Burst, Metadata
from torch_hdrplus.core.errors import ReadError
from torch_hdrplus.io.folders.listing import natural_key, subfolders
from torch_hdrplus.io.formats.codecs.decoders import decode_channels
from torch_hdrplus.io.read_errors import FormatError
from torch_hdrplus.learning.datasets.base import BurstDataset
from torch_hdrplus.learning.example import Example
from torch_hdrplus.learning.metrics import SYNTHETIC_BURST_BORDER
from torch_hdrplus.sensor.noise.estimation import estimate_noise

_WHITE = 2**14
_FRAMES = "im_raw_*.png"


class SyntheticBurstDataset(BurstDataset):
    """`bursts/0000/im_raw_00.png` and so on, with the truth in `gt/0000/im_rgb.png`.

    The noise is estimated from the frames. The set states it only in `meta_info.pkl`, and loading a
    pickle runs whatever code it holds.
    """

    _scale = 4
    description = "the SyntheticBurst benchmark's format"

    def __init__(self, root: str | os.PathLike[str]) -> None:
        self._root = Path(root)
        self.names = [folder.name for folder in burst_folders_in(self._root)]
        if not self.names:
            raise ReadError(f"{root} is not SyntheticBurst: it has no bursts/0000/im_raw_00.png")
        if not (self._root / "gt").is_dir():
            raise ReadError(
                f"{root} has the bursts of SyntheticBurst, but no gt folder to score by"
            )

    def files(self, index: int) -> list[Path]:
        name = self.names[index]
        frames = sorted((self._root / "bursts" / name).glob(_FRAMES), key=natural_key)
        return [*frames, self._root / "gt" / name / "im_rgb.png"]

    def holds(self, folder: Path) -> bool:
        return any(
            folder.resolve().is_relative_to((self._root / x).resolve()) for x in ("bursts", "gt")
        )

    def example(self, index: int) -> Example:
        *paths, truth_path = self.files(index)
        if paths[0].name != "im_raw_00.png":
            raise ReadError(f"{paths[0].parent} lacks im_raw_00.png, the reference")
        frames, truth = [_read(path, 4) for path in paths], _read(truth_path, 3)
        for path, frame in zip(paths, frames, strict=True):
            if frame.shape != frames[0].shape:
                raise ReadError(f"{path} has another size than {paths[0].name}")
        rows, columns = (2 * self._scale * side for side in frames[0].shape[1:])
        if truth.shape[1:] != (rows, columns):
            raise ReadError(
                f"{truth_path} must be {columns} x {rows}: four times the mosaic's size"
            )
        if min(rows, columns) <= 2 * SYNTHETIC_BURST_BORDER:
            raise ReadError(f"{truth_path} has nothing inside the border that is not scored")
        stacked = torch.stack(frames)
        noise = estimate_noise(stacked).noise
        burst = Burst(
            frames=stacked,
            noise=noise,
            metadata=Metadata(noise=noise),
            noise_source="estimated",
            paths=tuple(paths),
        )
        return Example(burst=burst, target=truth)


def burst_folders_in(root: Path) -> list[Path]:
    """The folders of frames, if `root` has this benchmark's layout."""
    bursts = root / "bursts"
    return [x for x in subfolders(bursts) if any(x.glob(_FRAMES))] if bursts.is_dir() else []


def _read(path: Path, channels: int) -> Tensor:
    """The set was written by OpenCV, so the channels are RGGB or RGB in OpenCV's order."""
    try:
        pixels = decode_channels(path.read_bytes())
    except OSError as error:
        raise ReadError(f"{path}: {error.strerror}") from error
    except FormatError as error:
        raise ReadError(f"{path}: {error}") from error
    if pixels.dtype != np.uint16 or pixels.shape[2] != channels:
        raise ReadError(f"{path} must be a 16-bit PNG with {channels} channels")
    return torch.from_numpy(pixels.astype(np.float32) / _WHITE).permute(2, 0, 1).contiguous()
