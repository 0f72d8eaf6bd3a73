"""Learns the numbers of `super_resolve`, and writes them into a copy of a preset.

python -m experiments.training.train_resolving FOLDER... [--preset NAME] [-o OUTPUT]

The folders hold the PNG photographs that docs/deep.md names. The two scales share no number, so
`--scale` can give each a process of its own.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

import torch_hdrplus as hp
from experiments.common import command_line
from experiments.training.resolving_data import Shot, make_shot, whole_of
from experiments.training.sources import read_sources
from torch_hdrplus.core.buffers import as_parameters
from torch_hdrplus.core.geometry import Box
from torch_hdrplus.core.srgb import encode_srgb
from torch_hdrplus.finishing.full_colour import of_colours
from torch_hdrplus.presets.format import read_preset, write_preset
from torch_hdrplus.resolving import BLOCK
from torch_hdrplus.resolving.numbers import ROUNDS, SOLVED_SCALES, ResolvingFactors
from torch_hdrplus.resolving.observations import Piece
from torch_hdrplus.resolving.schedule import cut_piece, run_rounds

SHOTS, VALIDATION_SHOTS, STEPS, SIDE = 800, 200, 2500, 160
PRESETS = ("adaptive",) * 5 + ("paper", "deep", "deep")
HARM = 5.0  # the weight of a loss against the demosaicked merge, beside that of any error
EVENNESS = 0.02  # the weight of the numbers' variance between the rounds
LEAST_EVIDENCE = 0.1
CROP = 64  # pixels of the sensor

START = {
    "motion_misfit": 0.01, "motion_pooling": 0.2, "motion_spread": 0.05, "motion_damping": 40,
    "motion_step": 1, "motion_doubt": 0.7, "trust_odds": 200, "trust_misfit": 0.9,
    "trust_offset": 1, "trust_shade": 2, "trust_block": 0.4, "trust_contrast": 0.3,
    "offset_contrast": 0.006, "shade_contrast": 0.008, "least_contrast": 0.01,
    "error_contrast": 0.05, "error_misfit": 1, "merged_weight": 5, "merged_contrast": 0.006,
    "hidden_luma": 20, "luma_own": 0.9, "luma_along": 30, "luma_noise": 0.01, "chroma_own": 10,
    "chroma_along": 0.07, "chroma_nearby": 0.3, "chroma_noise": 0.02, "chroma_kept": 0.4,
    "diagonal": 0.2, "anchor_contrast": 30, "anchor_noise": 20, "momentum": 0.5, "step": 0.9,
    "half_evidence": 0.02, "least_share": 0.3,
}  # fmt: skip


class Lesson(NamedTuple):
    """A shot, ready for the solver. `usual` is the squared error of its demosaicked merge."""

    whole: Piece
    shot: Shot
    usual: float = 0.0

    def errors(self, blocks: Box, table: torch.Tensor) -> torch.Tensor:
        """The squared errors in sRGB between the centres of these blocks, after these rounds."""
        piece = cut_piece(self.whole, blocks)
        picture = run_rounds(piece, table)[0] / of_colours(piece.gains[0, :, None, None])
        side = BLOCK * piece.layout.stride
        box = Box(*blocks[:2], blocks.rows - 1, blocks.columns - 1).in_pixels(side, side)
        pair = picture[:, side // 2 : -side // 2, side // 2 : -side // 2], box.of(self.shot.truth)
        result, truth = (
            encode_srgb((x / self.shot.white[:, None, None]).clamp(0, 1)) for x in pair
        )
        return (result - truth).square().mean(0, keepdim=True)

    def error(self, table: torch.Tensor) -> float:
        return self.errors(Box(0, 0, *self.whole.motion.shape[1:3]), table).mean().item()


@torch.no_grad()
def make_lessons(photos, scale: int, count: int, seed: list[int]) -> list[Lesson]:
    models = [hp.HDRPlus.from_preset(name) for name in PRESETS]
    rng, lessons = np.random.default_rng(seed), []
    for index in range(count):
        shot, model = make_shot(photos, scale, SIDE, rng), models[index % len(models)]
        lesson = Lesson(whole_of(model, shot.frames, shot.noise, scale), shot)
        lessons.append(lesson._replace(usual=lesson.error(torch.empty(0))))
    return lessons


def crop_loss(lesson: Lesson, table: torch.Tensor, rng: np.random.Generator) -> torch.Tensor:
    """The log of a crop's error over that of the demosaicked merge, and more where it is higher."""
    layout = lesson.whole.layout
    side = CROP // (BLOCK * layout.period) + 1
    corner = rng.integers(lesson.whole.motion.shape[1] - side + 1, size=2).tolist()
    inner = ..., *[slice(2 * layout.scale, -2 * layout.scale)] * 2
    # The offset keeps a crop from counting for much more because it is easy.
    own, usual = (
        lesson.errors(Box(*corner, side, side), rounds)[inner] + 0.1 * lesson.usual
        for rounds in (table, table[:0])
    )
    ratio = (own.mean() / usual.mean()).log()
    own, usual = (functional.avg_pool2d(each, 12 * layout.scale) for each in (own, usual))
    return ratio + HARM * (ratio.relu() + (own / usual).log().relu().mean())


def train(lessons: list[Lesson], index: int, steps: int, seed: int) -> ResolvingFactors:
    """Numbers of which those of `SOLVED_SCALES[index]` are learned."""
    factors = ResolvingFactors({name: [x] * 2 * ROUNDS for name, x in START.items()})
    parameters, rng = as_parameters(factors), np.random.default_rng([seed, 3])
    optimiser = torch.optim.Adam(parameters, 0.05, betas=(0.9, 0.98))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        optimiser.zero_grad()
        loss = crop_loss(lessons[rng.integers(len(lessons))], factors.table()[index], rng)
        (loss + EVENNESS * torch.stack(parameters[:-1])[:, index].var(-1).mean()).backward()
        torch.nn.utils.clip_grad_norm_(parameters, 1.0, error_if_nonfinite=True)
        optimiser.step()
        schedule.step()
        with torch.no_grad():
            # At scale 1 the prior alone helps on average, but harms some pictures. So the last
            # round must have evidence.
            factors.least_share[0, -1] = -20
            factors.half_evidence[0, -1].clamp_(min=math.log(LEAST_EVIDENCE))
    return factors


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--preset", default="adaptive")
    parser.add_argument("-o", "--output", type=Path, default=Path("adaptive.json"))
    parser.add_argument("--scale", type=int, choices=SOLVED_SCALES, help="leave the other alone")
    parser.add_argument("--shots", type=int, default=SHOTS)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    torch.set_flush_denormal(True)
    photos, held_apart = (each.photos for each in read_sources(args.folders))
    stored = read_preset(args.preset)
    numbers = stored.resolving or ResolvingFactors().stored()
    for index, scale in enumerate(SOLVED_SCALES):
        if args.scale not in (None, scale):
            continue
        lessons = make_lessons(photos, scale, args.shots, [args.seed, 1])
        factors = train(lessons, index, args.steps, args.seed).requires_grad_(False)
        own = slice(index * ROUNDS, (index + 1) * ROUNDS)
        for name, values in factors.stored().items():
            numbers[name][own] = [float(f"{value:.3g}") for value in values[own]]
        write_preset(args.output, replace(stored, resolving=numbers))
        checks = make_lessons(held_apart, scale, min(args.shots, VALIDATION_SHOTS), [args.seed, 2])
        gains = 10 * np.log10([each.usual / each.error(factors.table()[index]) for each in checks])
        print(f"Scale {scale}, held apart: {gains.mean():+.2f} dB, at worst {gains.min():+.2f}")


if __name__ == "__main__":
    main()
