"""One frame, two merges and the truth, for docs/adaptive.md and docs/deep.md.

python -m experiments.figures.merge_crops [-o docs/images]
"""

import numpy as np
import skimage.data
import torch

import torch_hdrplus as hp
from experiments.benchmarks.cases import phone_noise
from experiments.figures.panels import output_folder, panel, write_sheet
from torch_hdrplus.core.srgb import decode_srgb
from torch_hdrplus.learning import synthetic_burst

# The photograph, the sensor's size, the ISO, the level of white, and the rows and columns shown.
SHOTS = [
    ("astronaut", (480, 480), 800, 0.35, np.s_[:, 30:230, 90:330]),
    ("coffee", (368, 560), 3200, 0.25, np.s_[:, 120:320, 240:480]),
]
DARKER_SHOTS = [
    ("astronaut", (480, 480), 3200, 0.25, np.s_[:, 30:230, 90:330]),
    ("coffee", (368, 560), 12800, 0.3, np.s_[:, 120:320, 240:480]),
    ("page", (160, 352), 6400, 0.3, np.s_[:, :, :240]),
]
SHEETS = {
    "adaptive-crops.jpg": (("paper", "adaptive"), SHOTS),
    "deep-crops.jpg": (("adaptive", "deep"), DARKER_SHOTS),
}


def comparison(
    presets: tuple[str, ...], name: str, size: tuple[int, int], iso: int, exposure: float, shown
) -> np.ndarray:
    photo = torch.from_numpy(np.atleast_3d(getattr(skimage.data, name)()) / 255)
    scene = decode_srgb(photo).permute(2, 0, 1).float().expand(3, -1, -1)
    example = synthetic_burst(
        scene, size=size, noise=phone_noise(iso), exposure=exposure, objects=0, seed=1
    )
    burst = example.burst
    merges = {"One frame": burst.frames[0]}
    for preset in presets:
        merges[preset] = hp.HDRPlus.from_preset(preset)(burst.frames, burst.noise)
    merges["No noise"] = example.target
    # No stage that would hide noise.
    finisher = hp.Finisher(look=False, chroma_denoise=False, hot_pixels=False)
    pictures = {key: finisher(planes / exposure, burst.metadata) for key, planes in merges.items()}
    return np.hstack([panel(picture[shown], label) for label, picture in pictures.items()])


@torch.no_grad()
def main() -> None:
    folder = output_folder(__doc__)
    for name, (presets, shots) in SHEETS.items():
        write_sheet(folder / name, np.vstack([comparison(presets, *shot) for shot in shots]))


if __name__ == "__main__":
    main()
