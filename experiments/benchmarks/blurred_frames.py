"""What blurred frames add to a burst's sharp ones, for some values of the number `blur`.

    python -m experiments.benchmarks.blurred_frames

Every fourth frame is sharp. A cell is the dB of the merge of all frames over that of the sharp
ones: the mean of four bursts, and in brackets the worst.
"""

import cv2
import numpy as np
import torch

import torch_hdrplus as hp
from experiments.benchmarks.cases import phone_noise
from experiments.benchmarks.quality import psnr
from experiments.common import command_line, print_header, print_row
from experiments.training.adaptive_data import collage, photographs
from torch_hdrplus.learning.synthesis.camera import add_noise, synthetic_burst

BLURS = ((0.4, 1), (1, 2), (1.8, 3))  # deviations, in pixels of the sensor


def bursts(group: int) -> list[tuple[torch.Tensor, tuple[float, float], torch.Tensor]]:
    photos, made = photographs(), []
    for index, iso in enumerate((200, 800, 3200, 800), 4 * group):
        rng, count = np.random.default_rng([7, index]), (24, 12, 8)[index % 3]
        settings = {"size": (384, 384), "noise": (0.0, 0.0), "objects": 0, "shake": 3, "seed": rng}
        clean = synthetic_burst(collage(photos, 480, rng), frames=count, **settings).burst.frames
        for frame in (each for at, each in enumerate(clean) if at % 4):
            width = rng.uniform(*BLURS[group]) / 2
            for plane in frame:
                plane.copy_(torch.from_numpy(cv2.GaussianBlur(plane.numpy(), (0, 0), width)))
        made.append((add_noise(clean, phone_noise(iso), rng), phone_noise(iso), clean[0]))
    return made


@torch.no_grad()
def main() -> None:
    command_line(__doc__).parse_args()
    model, groups = hp.HDRPlus.from_preset("adaptive"), [bursts(at) for at in range(len(BLURS))]
    print_header("`blur`", *(f"Blurred by {low} to {high} px" for low, high in BLURS))
    for strength in (0, 3, 6, 12):
        model.adaptive["blur"].fill_(strength)
        gains = (
            [psnr(model(f, n), truth) - psnr(model(f[::4], n), truth) for f, n, truth in group]
            for group in groups
        )
        print_row(strength, *(f"{np.mean(each):.2f} ({min(each):.2f})" for each in gains))


if __name__ == "__main__":
    main()
