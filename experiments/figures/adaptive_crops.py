"""The README's before and after, and the crops in docs/adaptive.md.

python experiments/adaptive_pictures.py [-o docs/images]
"""

from pathlib import Path

import cv2
import numpy as np
import skimage.data
import torch

import torch_hdrplus as hp
from experiments.common import command_line
from torch_hdrplus.core.srgb import decode_srgb
from torch_hdrplus.learning import synthetic_burst


def shoot(photo: np.ndarray, size: tuple[int, int], iso: int, exposure: float):
    scene = decode_srgb(torch.from_numpy(photo / 255)).permute(2, 0, 1).float()
    noise = 3.24e-4 * iso / 100, 5.4e-7 * (iso / 100) ** 2
    return synthetic_burst(scene, size=size, noise=noise, exposure=exposure, objects=0, seed=1)


def develop(planes: torch.Tensor, metadata: hp.Metadata, exposure: float) -> np.ndarray:
    """Brightened, with no stage that would hide noise."""
    finisher = hp.Finisher(look=False, chroma_denoise=False, hot_pixels=False)
    picture = finisher(planes / exposure, metadata).permute(1, 2, 0).flip(2)
    return (picture * 255).round().byte().numpy()


def row(example, presets: dict[str, str], exposure: float, crop=np.s_[:], truth=False):
    burst = example.burst
    merges = {"One frame": burst.frames[0]}
    for label, preset in presets.items():
        merges[label] = hp.HDRPlus.from_preset(preset)(burst.frames, burst.noise)
    merges |= {"No noise": example.target} if truth else {}
    panels = []
    for label, planes in merges.items():
        panel = develop(planes, burst.metadata, exposure)[crop]
        panel = cv2.copyMakeBorder(panel, 24, 2, 2, 2, cv2.BORDER_CONSTANT, value=(255,) * 3)
        panels.append(cv2.putText(panel, label, (4, 17), 0, 0.5, (0, 0, 0), 1, cv2.LINE_AA))
    return np.hstack(panels)


@torch.no_grad()
def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("docs/images"))
    folder = parser.parse_args().output
    jpeg = [cv2.IMWRITE_JPEG_QUALITY, 90]
    jpeg += [cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444]

    cat = shoot(skimage.data.chelsea(), (272, 416), 1600, 0.3)
    cv2.imwrite(folder / "before-after.jpg", row(cat, {"Eight merged": "adaptive"}, 0.3), jpeg)

    presets = {"paper": "paper", "adaptive": "adaptive"}
    rows = []
    for photo, size, iso, exposure, crop in (
        (skimage.data.astronaut(), (480, 480), 800, 0.35, np.s_[30:230, 90:330]),
        (skimage.data.coffee(), (368, 560), 3200, 0.25, np.s_[120:320, 240:480]),
    ):
        rows.append(row(shoot(photo, size, iso, exposure), presets, exposure, crop, truth=True))
    cv2.imwrite(folder / "adaptive-crops.jpg", np.vstack(rows), jpeg)


if __name__ == "__main__":
    main()
