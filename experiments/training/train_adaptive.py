"""Trains the preset `adaptive`.

python -m experiments.training.train_adaptive [-o torch_hdrplus/presets/adaptive.json]
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

import torch_hdrplus as hp
from experiments.benchmarks.quality import psnr
from experiments.common import command_line
from experiments.training.adaptive_data import make_shots
from torch_hdrplus.core.tiles import overlap_add
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.adaptive import merge as adaptive
from torch_hdrplus.merging.adaptive.factors import AdaptiveFactors
from torch_hdrplus.merging.adaptive.tables import make_tables
from torch_hdrplus.merging.inputs import check_inputs
from torch_hdrplus.merging.schedule import Block

ALIGNMENT = hp.AlignSettings(radii=(2, 4, 4, 4), norms=(2, 2, 2, 2), subpixel=True)
TRAINING_SEED, VALIDATION_SEED = 1, 2
CROP = 64  # pixels of a plane
CROPS_PER_STEP = 4
SHADOW = 0.01  # of white


class Lesson(NamedTuple):
    """A shot with all that training does not change worked out."""

    problem: MergeInputs
    offsets: torch.Tensor
    truth: torch.Tensor
    usual_errors: torch.Tensor


def untrained_model(alignment: hp.AlignSettings = ALIGNMENT) -> hp.HDRPlus:
    model = hp.HDRPlus(alignment=alignment)
    model.adaptive = AdaptiveFactors()
    # At 1 the frames alone set the noise level; there is nothing to learn from a true model.
    model.adaptive["calibration"].requires_grad_(False)
    # A matter of looks, which the squared error would set to 0: fine grain hides waxy texture.
    model.adaptive["grain"].requires_grad_(False)
    return model


@torch.no_grad()
def prepare(model: hp.HDRPlus, shots: list) -> list[Lesson]:
    lessons = []
    for frames, truth, noise in shots:
        motion = model.align(frames)
        problem = check_inputs(frames, motion, noise, model.tau, model.s, None, 0, None)
        problem, offsets = adaptive.calibrated(problem, model.adaptive["calibration"])
        usual_errors = both_means((frames[0] - truth).square(), truth)
        lessons.append(Lesson(problem, offsets, truth, usual_errors))
    return lessons


def crop_loss(model: hp.HDRPlus, lesson: Lesson, rng: np.random.Generator) -> torch.Tensor:
    """Like a PSNR, but no crop counts for much more because it is easy."""
    problem, half = lesson.problem, lesson.problem.tile // 2
    top, left = (int(rng.integers((side - CROP) // half + 1)) for side in lesson.truth.shape[1:])
    tiles = CROP // half + 1
    block = Block(slice(0, 1), slice(top, top + tiles), slice(left, left + tiles))
    tables = make_tables(problem, model.adaptive, lesson.offsets)
    merged = overlap_add(adaptive.merge_block(problem, block, lesson.offsets, tables))
    merged = merged[0, :-1, half:-half] / merged[0, -1, half:-half]
    truth = lesson.truth[:, top * half :, left * half :][:, :CROP, :CROP]
    errors = (merged - truth).square()
    usual = lesson.usual_errors / (2 * problem.frames.shape[1])
    return (both_means(errors, truth) / usual).log1p().sum()


def both_means(errors: torch.Tensor, truth: torch.Tensor) -> torch.Tensor:
    """Squared errors as they are, and as a tone curve that lifts the shadows would show them."""
    return torch.stack([errors.mean(), (errors / (truth + SHADOW)).mean()])


def train(model: hp.HDRPlus, lessons: list[Lesson], steps: int, rate: float = 0.08) -> None:
    rng = np.random.default_rng(TRAINING_SEED)
    learned = [factor for factor in model.adaptive.parameters() if factor.requires_grad]
    optimiser = torch.optim.Adam(learned, betas=(0.9, 0.99))
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, rate, total_steps=steps, pct_start=0.1, cycle_momentum=False
    )
    for _ in range(steps):
        optimiser.zero_grad()
        for index in rng.integers(len(lessons), size=CROPS_PER_STEP):
            crop_loss(model, lessons[index], rng).backward()
        optimiser.step()
        schedule.step()


@torch.no_grad()
def mean_psnr(model: hp.HDRPlus, shots: list) -> float:
    return float(np.mean([psnr(model(shot.frames, shot.noise), shot.truth) for shot in shots]))


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("adaptive.json"))
    parser.add_argument("--shots", type=int, default=96)
    parser.add_argument("--steps", type=int, default=2000)
    args = parser.parse_args()

    model = untrained_model()
    train(model, prepare(model, make_shots(args.shots, TRAINING_SEED)), args.steps)
    with torch.no_grad():
        for factor in model.adaptive.parameters():
            factor.copy_(factor.round(decimals=3))
    held_apart = make_shots(24, VALIDATION_SEED)
    print(f"held-apart shots: {mean_psnr(model, held_apart):.2f} dB")
    print(f"the paper's merge: {mean_psnr(hp.HDRPlus(), held_apart):.2f} dB")
    script = "experiments/training/train_adaptive.py"
    notes = {"script": script, "shots": args.shots, "steps": args.steps}
    model.save_preset(args.output, notes=notes)


if __name__ == "__main__":
    main()
