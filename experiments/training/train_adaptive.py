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
from experiments.training.adaptive_data import make_night_shots, make_shots
from torch_hdrplus.core.frame_order import FrameOrder
from torch_hdrplus.core.tiles import blend_values, overlap_add
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.adaptive.calibration import calibrate
from torch_hdrplus.merging.adaptive.coefficients import make_coefficients
from torch_hdrplus.merging.adaptive.factors import FIXED, AdaptiveFactors
from torch_hdrplus.merging.adaptive.merge import merge_tiles
from torch_hdrplus.merging.adaptive.shadows import (
    frame_shares,
    move_to_mean,
    noise_left,
    plain_mean,
)
from torch_hdrplus.merging.blocks import Block, split_frames
from torch_hdrplus.merging.exposures import frame_terms
from torch_hdrplus.merging.interface import check_inputs

ALIGNMENT = hp.AlignSettings(
    radii=(2, 4, 4, 4), norms=(2, 2, 2, 2), subpixel=True, follow_camera=True
)
TRAINING_SEED, VALIDATION_SEED = 1, 2
CROP = 64  # pixels of a plane
CROPS_PER_STEP = 4
SHADOW = 0.01  # of white


class Lesson(NamedTuple):
    """A shot with all that training does not change worked out."""

    inputs: MergeInputs
    offsets: torch.Tensor
    mean: torch.Tensor
    truth: torch.Tensor
    usual_errors: torch.Tensor


def untrained_model(alignment: hp.AlignSettings = ALIGNMENT) -> hp.HDRPlus:
    model = hp.HDRPlus(alignment=alignment)
    model.adaptive = AdaptiveFactors()
    for name in FIXED:
        model.adaptive[name].requires_grad_(False)
    # `points` stays as it is too: the error hardly cares, but a faint star should keep its light.
    model.adaptive["shadows"].requires_grad_()
    return model


@torch.no_grad()
def prepare(model: hp.HDRPlus, shots: list) -> list[Lesson]:
    lessons = []
    for frames, truth, noise in shots:
        motion = model.align(frames)
        inputs = check_inputs(frames, motion, noise, FrameOrder(0), tau=model.tau, s=model.s)
        calibration = calibrate(inputs, {"calibration": torch.ones(1)})
        inputs = calibration.applied_to(inputs)
        usual_errors = both_means((frames[0] - truth).square(), truth)
        mean = plain_mean(inputs.frames, inputs.shifts, frame_shares(inputs), inputs.tile)
        lessons.append(Lesson(inputs, calibration.offsets, mean, truth, usual_errors))
    return lessons


def crop_loss(model: hp.HDRPlus, lesson: Lesson, rng: np.random.Generator) -> torch.Tensor:
    """Like a PSNR, but no crop counts for much more because it is easy."""
    inputs, half = lesson.inputs, lesson.inputs.tile // 2
    top, left = (int(rng.integers((side - CROP) // half + 1)) for side in lesson.truth.shape[1:])
    tiles = CROP // half + 1
    block = Block(slice(0, 1), slice(top, top + tiles), slice(left, left + tiles))
    # The filters learn without the step for stars, which is there for looks and not for the error.
    numbers = {name: x for name, x in model.adaptive.numbers().items() if name != "points"}
    groups = frame_terms(inputs), make_coefficients(inputs, numbers, lesson.offsets)
    groups = [type(group)(*map(block.of, group)) for group in groups]
    reference, others = split_frames(block.cut(inputs.frames, block.indices(inputs)), 0)
    parts, *of_tiles = merge_tiles(reference, others, *groups)
    weights, tile_noise = (x.view(1, 1, tiles, tiles) for x in of_tiles)
    merged = overlap_add(parts[0, :, :, 0].movedim(2, 0))
    merged = merged / blend_values(weights[0], inputs.tile, merged.shape)
    pixels = ..., slice(top * half, top * half + CROP), slice(left * half, left * half + CROP)
    names, places = ("shot", "read", "tau"), (..., block.rows, block.columns)
    part = inputs._replace(**{name: getattr(inputs, name)[places] for name in names})
    mean, truth = lesson.mean[pixels], lesson.truth[pixels]
    maps = noise_left(part._replace(frames=inputs.frames[pixels]), weights, tile_noise)
    merged = move_to_mean(merged[None], mean, *maps, model.adaptive.shadows)[0]
    errors = (merged - truth).square()
    usual = lesson.usual_errors / (2 * inputs.frames.shape[1])
    return (both_means(errors, truth) / usual).log1p().sum()


def both_means(errors: torch.Tensor, truth: torch.Tensor) -> torch.Tensor:
    """Squared errors as they are, and as a tone curve that lifts the shadows would show them."""
    return torch.stack([errors.mean(), (errors / (truth + SHADOW)).mean()])


def train(model: hp.HDRPlus, lessons: list[Lesson], steps: int, rate: float = 0.08) -> None:
    rng = np.random.default_rng(TRAINING_SEED)
    learned = [factor for factor in model.adaptive.numbers().values() if factor.requires_grad]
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
    shots = make_shots(args.shots, TRAINING_SEED) + make_night_shots(
        args.shots // 12, TRAINING_SEED
    )
    train(model, prepare(model, shots), args.steps)
    with torch.no_grad():
        for factor in model.adaptive.numbers().values():
            factor.copy_(factor.round(decimals=3))
    held_apart = make_shots(24, VALIDATION_SEED)
    print(f"held-apart shots: {mean_psnr(model, held_apart):.2f} dB")
    print(f"the paper's merge: {mean_psnr(hp.HDRPlus(), held_apart):.2f} dB")
    script = "experiments/training/train_adaptive.py"
    notes = {"script": script, "shots": args.shots, "steps": args.steps}
    model.save_preset(args.output, notes=notes)


if __name__ == "__main__":
    main()
