"""How the presets hold up where merging is hard, as a Markdown table.

python -m experiments.benchmarks.hard_bursts [PRESET ...]

The scenes are held apart from training. Each figure is dB gained over the reference frame alone.
"""

from collections.abc import Callable, Iterator

import numpy as np
import torch

import torch_hdrplus as hp
from experiments.benchmarks.cases import phone_noise
from experiments.benchmarks.quality import psnr
from experiments.common import command_line, print_header, print_row
from experiments.training.adaptive_data import collage, photographs
from torch_hdrplus.learning.synthesis.camera import add_noise, synthetic_burst

SEED, SCENES, SIDE = 3, 3, 384
ISOS = (100, 800, 3200)
EVERYWHERE = torch.ones(SIDE // 2, SIDE // 2, dtype=torch.bool)

Hardship = Callable[[torch.Tensor, np.random.Generator], torch.Tensor]


def clean_bursts(**settings) -> Iterator[tuple[torch.Tensor, np.random.Generator]]:
    photos = photographs()
    for index in range(SCENES):
        rng = np.random.default_rng([SEED, index])
        side = SIDE if settings.get("layout", "bayer") == "bayer" else SIDE // 2
        scene = collage(photos, side + 64, rng)
        shot = synthetic_burst(scene, size=(side, side), noise=(0.0, 0.0), seed=rng, **settings)
        yield shot.burst.frames, rng


def nothing(frames, rng):
    return EVERYWHERE


def occlusion(frames, rng):
    """A bright bar covers another part of each frame. Scored where one ever lies."""
    touched = ~EVERYWHERE
    for index, frame in enumerate(frames):
        frame[:, :, 20 + 19 * index :][..., :24] = 0.3
        touched[:, 20 + 19 * index :][..., :24] = True
    return touched


def glints(frames, rng):
    """Clipped points that lie elsewhere in each frame. Scored round all of them."""
    touched = ~EVERYWHERE
    for frame in frames:
        for y, x in rng.integers(8, frames.shape[-1] - 8, (12, 2)):
            frame[:, y : y + 2, x : x + 2] = 1.0
            touched[y - 6 : y + 8, x - 6 : x + 8] = True
    return touched


def one_stranger(frames, rng):
    frames[-1] = frames[-1].flip(-1).mT.clone()
    return EVERYWHERE


def all_strangers(frames, rng):
    frames[1:] = frames[1:].flip(-1).mT.clone()
    return EVERYWHERE


CASES: dict[str, tuple[dict, Hardship, float]] = {
    "Handheld": ({}, nothing, 1),
    "Noise model 2x too high": ({}, nothing, 2),
    "Noise model 2x too low": ({}, nothing, 0.5),
    "Eight fast objects": ({"objects": 8, "speed": 25}, nothing, 1),
    "Occlusions": ({}, occlusion, 1),
    "Moving glints": ({}, glints, 1),
    "One unrelated frame": ({}, one_stranger, 1),
    "All others unrelated": ({}, all_strangers, 1),
    "2 frames, one unrelated": ({"frames": 2}, one_stranger, 1),
    "2 frames, model 2x too high": ({"frames": 2}, nothing, 2),
    **{f"{count} frames": ({"frames": count}, nothing, 1) for count in (2, 4, 16, 32)},
    "Grey": ({"layout": "grey"}, nothing, 1),
    "RGB": ({"layout": "rgb"}, nothing, 1),
}


@torch.no_grad()
def gains(models: list[hp.HDRPlus], settings: dict, hardship: Hardship, error: float) -> np.ndarray:
    """`(scenes, ISOs, models)`."""
    found = []
    for clean, rng in clean_bursts(**settings):
        scored = hardship(clean, rng)
        truth = clean[0][:, scored]
        for iso in ISOS:
            frames = add_noise(clean, phone_noise(iso), rng).clamp(max=1)
            told = [error * part for part in phone_noise(iso)]
            alone = psnr(frames[0][:, scored], truth)
            found.append([psnr(model(frames, told)[:, scored], truth) - alone for model in models])
    return np.reshape(found, (SCENES, len(ISOS), -1))


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("presets", nargs="*", default=["paper", "adaptive", "deep"])
    names = parser.parse_args().presets
    models = [hp.HDRPlus.from_preset(name) for name in names]
    print_header("Burst", *(f"`{name}`, {kind}" for name in names for kind in ("mean", "worst")))
    for name, case in CASES.items():
        found = gains(models, *case)
        print_row(name, *np.stack([found.mean((0, 1)), found.min((0, 1))], 1).flat)


if __name__ == "__main__":
    main()
