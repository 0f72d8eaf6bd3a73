"""The six evaluation cases. Nothing is trained on them, or chosen by them.

Each is an .npz with `frames` (N, rows, columns), RGGB, black 64, white 1023, frame 0 the
reference; `truth` in [0, 1]; and `noise` (shot, read). docs/performance.md describes them.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from torch_hdrplus.core.mosaic import RGGB, pack

BLACK, WHITE = 64, 1023
NAMES = [f"{kind}-{iso}" for iso in (100, 800, 3200) for kind in ("handheld", "video")]


class Case(NamedTuple):
    frames: torch.Tensor
    truth: torch.Tensor
    noise: tuple[float, float]


def load_case(path: Path) -> Case:
    with np.load(path) as stored:
        mosaics = stored["frames"]
        frames = torch.empty(len(mosaics), 4, mosaics.shape[1] // 2, mosaics.shape[2] // 2)
        for frame, mosaic in zip(frames, mosaics, strict=True):
            frame.copy_(pack(torch.from_numpy(mosaic.astype(np.float32)), RGGB))
        truth = pack(torch.from_numpy(stored["truth"]), RGGB)
        return Case(frames.sub_(BLACK).div_(WHITE - BLACK), truth, tuple(stored["noise"].tolist()))


def load_cases(folder: Path) -> dict[str, Case]:
    return {name: load_case(Path(folder) / f"{name}.npz") for name in NAMES}


def psnr(image: torch.Tensor, truth: torch.Tensor) -> float:
    """Linear, over the whole frame, not clipped."""
    return -10 * (image - truth).double().square().mean().log10().item()


@torch.no_grad()
def score(model, cases: dict[str, Case]) -> dict[str, float]:
    """The PSNR of `model(frames, noise)` on each case, and their mean."""
    scores = {name: psnr(model(c.frames, c.noise), c.truth) for name, c in cases.items()}
    return scores | {"mean": sum(scores.values()) / len(scores)}
