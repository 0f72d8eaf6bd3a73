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
from torch_hdrplus.merging.adaptive.analysis import TileShape
from torch_hdrplus.merging.adaptive.calibration import calibrated
from torch_hdrplus.merging.adaptive.factors import AdaptiveFactors
from torch_hdrplus.merging.adaptive.merge import merge_tiles
from torch_hdrplus.merging.adaptive.plain_mean import all_middles, frame_worths, plain_mean
from torch_hdrplus.merging.adaptive.shadows import clean_shadows
from torch_hdrplus.merging.adaptive.tables import make_tables
from torch_hdrplus.merging.blocks import Block, Cutter
from torch_hdrplus.merging.exposures import frame_terms
from torch_hdrplus.merging.inputs import check_inputs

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
    shape: TileShape
    offsets: torch.Tensor
    mean: torch.Tensor
    truth: torch.Tensor
    usual_errors: torch.Tensor


def untrained_model(alignment: hp.AlignSettings = ALIGNMENT) -> hp.HDRPlus:
    model = hp.HDRPlus(alignment=alignment)
    model.adaptive = AdaptiveFactors()
    # At 1 the frames alone set the noise level; there is nothing to learn from a true model.
    model.adaptive["calibration"].requires_grad_(False)
    # A matter of looks, which the squared error would set to 0: fine grain hides waxy texture.
    model.adaptive["grain"].requires_grad_(False)
    # `points` stays as it is too: the error hardly cares, but a faint star should keep its light.
    model.adaptive["shadows"].requires_grad_()
    return model


@torch.no_grad()
def prepare(model: hp.HDRPlus, shots: list) -> list[Lesson]:
    lessons = []
    for frames, truth, noise in shots:
        motion = model.align(frames)
        inputs = check_inputs(frames, motion, noise, FrameOrder(0), tau=model.tau, s=model.s)
        inputs, (shape, offsets, _) = calibrated(inputs, {"calibration": torch.ones(1)})
        usual_errors = both_means((frames[0] - truth).square(), truth)
        mean = plain_mean(all_middles(inputs), frame_worths(inputs), truth.shape[1:])
        lessons.append(Lesson(inputs, shape, offsets, mean, truth, usual_errors))
    return lessons


def crop_loss(model: hp.HDRPlus, lesson: Lesson, rng: np.random.Generator) -> torch.Tensor:
    """Like a PSNR, but no crop counts for much more because it is easy."""
    inputs, half = lesson.inputs, lesson.inputs.tile // 2
    top, left = (int(rng.integers((side - CROP) // half + 1)) for side in lesson.truth.shape[1:])
    tiles = CROP // half + 1
    block = Block(slice(0, 1), slice(top, top + tiles), slice(left, left + tiles))
    groups = frame_terms(inputs), make_tables(inputs, model.adaptive, lesson.offsets)
    terms, tables = (type(g)(*(x if x is None else block.of(x) for x in g)) for g in groups)
    cutter = Cutter(inputs, block, inputs.frames)
    parts, weights, noise_left = merge_tiles(
        cutter.own(), cutter.others, terms, tables, shape=lesson.shape, details=False
    )
    merged = overlap_add(parts[0, 0].movedim(2, 0))
    merged = merged / blend_values(weights[0], inputs.tile, merged.shape)
    pixels = ..., slice(top * half, top * half + CROP), slice(left * half, left * half + CROP)
    part = inputs._replace(**{k: block.of(getattr(inputs, k)) for k in ("shot", "read", "tau")})
    mean, truth = lesson.mean[pixels], lesson.truth[pixels]
    merged = clean_shadows(
        merged[None], mean, part, weights, noise_left, model.adaptive["shadows"]
    )[0]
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
