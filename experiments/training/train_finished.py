"""Trains a preset's numbers for finished pictures, and leaves its others as they are.

python -m experiments.training.train_finished [PRESET] [-o OUTPUT]
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional

import torch_hdrplus as hp
from experiments.common import command_line
from experiments.training.finished_data import FinishedShot, finished_shots
from tests.support.finished import score, shared_error
from torch_hdrplus.core.geometry import Box
from torch_hdrplus.core.srgb import encode_srgb
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.adaptive.factors import AdaptiveFactors
from torch_hdrplus.merging.dispatch import adaptive_merge
from torch_hdrplus.pipeline.parts import inputs_within
from torch_hdrplus.presets.format import read_preset, write_preset

TRAINING_SEED, SHOTS, STEPS = 1, 72, 400
GHOSTS = 10.0  # the weight of `harm`
CROP, BORDER, CROPS_PER_STEP = 112, 16, 4


@torch.no_grad()
def prepare(model: hp.HDRPlus, shot: FinishedShot) -> tuple[MergeInputs, torch.Tensor, float]:
    """The calibrated inputs, the truths, and the score before training."""
    inputs, _ = model._check(shot.frames, shot.noise, 0, None, None, None, None, None)
    calibration = model._calibrate(inputs)
    usual = score(model._merge(inputs, calibration).planes[0], shot.truths)
    return calibration.applied_to(inputs), shot.truths, float(usual)


def harm(merged: torch.Tensor, reference: torch.Tensor, truths: torch.Tensor) -> torch.Tensor:
    """By how much the merge is worse than its reference, in the blocks where it is."""
    truth = encode_srgb(truths.mean(0))
    own, usual = (
        functional.avg_pool2d((encode_srgb(each.clamp(0, 1)) - truth).square().mean(0, True), 8)
        for each in (merged, reference)
    )
    return ((own + 1e-6) / (usual + 1e-6)).log().clamp(min=0).mean()


def train(numbers: dict[str, list[float]], shots: list[FinishedShot], steps: int) -> list[float]:
    model = hp.HDRPlus.from_preset("adaptive").requires_grad_(False)
    start = AdaptiveFactors().numbers()["finished"]
    model.adaptive = AdaptiveFactors(numbers | {"finished": start.tolist()}).requires_grad_(False)
    lessons = [each for shot in shots if (each := prepare(model, shot))[0].shaped is not None]
    values = model.adaptive.numbers()
    learned, rng = values["finished"].requires_grad_(), np.random.default_rng(TRAINING_SEED)
    optimiser = torch.optim.Adam([learned], 0.25, betas=(0.9, 0.99))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    inner = ..., slice(BORDER, -BORDER), slice(BORDER, -BORDER)
    for _ in range(steps):
        optimiser.zero_grad()
        for index in rng.integers(len(lessons), size=CROPS_PER_STEP):
            inputs, truths, usual = lessons[index]
            corner = 8 * rng.integers((truths.shape[-1] - CROP) // 8 + 1, size=2)
            box = Box(*corner.tolist(), CROP, CROP)
            offsets = torch.zeros(1, 3, 2)
            merged = adaptive_merge(inputs_within(inputs, box), values, offsets, "torch").planes[0]
            # Like a PSNR, but no crop counts for much more because it is easy.
            error = shared_error(merged[inner], box.of(truths)[inner]) * 10 ** (usual / 10)
            ghosts = harm(merged[inner], box.of(inputs.frames[0, 0])[inner], box.of(truths)[inner])
            ((error.clamp(min=0) + 1).log() + GHOSTS * ghosts).backward()
        optimiser.step()
        schedule.step()
    return [round(value, 3) for value in learned.tolist()]


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("preset", nargs="?", default="adaptive")
    parser.add_argument("-o", "--output", type=Path, default=Path("adaptive.json"))
    parser.add_argument("--steps", type=int, default=STEPS)
    args = parser.parse_args()
    stored = read_preset(args.preset)
    numbers = {name: x for name, x in stored.adaptive.items() if name != "coarse_noise"}
    numbers["finished"] = train(numbers, finished_shots(SHOTS, TRAINING_SEED), args.steps)
    print(json.dumps(numbers["finished"]))
    write_preset(args.output, replace(stored, adaptive=numbers))


if __name__ == "__main__":
    main()
