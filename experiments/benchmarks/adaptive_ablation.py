"""What each part of the adaptive merge is worth, as a Markdown table.

python -m experiments.benchmarks.adaptive_ablation [--shots 48] [--steps 300]

Each row changes one thing, trains from the start on a short schedule, and gives the change in mean
PSNR. The validation bursts decide what is kept; the quality cases are only reported.
"""

import dataclasses
from contextlib import ExitStack
from typing import NamedTuple
from unittest.mock import patch

import torch

import torch_hdrplus as hp
from experiments.benchmarks.cases import quality_cases
from experiments.benchmarks.quality import score
from experiments.common import command_line, print_header, print_row
from experiments.training import train_adaptive as training
from experiments.training.adaptive_data import make_shots
from torch_hdrplus.alignment import pooling
from torch_hdrplus.merging import FRAMES
from torch_hdrplus.merging.adaptive import equations, shadows
from torch_hdrplus.merging.adaptive.equations import from_components, temporal_filter, to_components


class Variant(NamedTuple):
    """Factors held at a value, attributes of modules replaced, and another alignment."""

    frozen: tuple[tuple[str, float], ...] = ()
    patches: tuple[tuple[object, str, object], ...] = ()
    alignment: hp.AlignSettings = training.ALIGNMENT


def separate_planes(colour):
    return torch.eye(colour.shape[-1]).expand(*colour.shape, -1)


def without_offsets(transform):
    return lambda values, colours, offsets, *others: transform(
        values, colours, 0 * offsets, *others
    )


def ideal_noise(*arguments):
    T, V, shares = temporal_filter(*arguments)
    return T, torch.full_like(V, 1 / (1 + shares.shape[FRAMES])), shares


VARIANTS = {
    "All parts": Variant(),
    "The paper's whole-pixel alignment": Variant(alignment=hp.AlignSettings()),
    "Fractions not pooled with neighbours": Variant(patches=((pooling, "_STRONGEST_PULL", 1e-9),)),
    "Ramps that ignore aliases": Variant((("alias_bias", -40), ("alias_slope", 0))),
    "Trust without the tile's mismatch": Variant((("trust_tile", 0),)),
    "Trust without the nearby bins": Variant((("trust_near", 0),)),
    "No colour components": Variant(patches=((equations, "colour_basis", separate_planes),)),
    "Components along grey, not the tile's colour": Variant(
        patches=((equations, "GREY_PRIOR", 1e6),)
    ),
    "Planes' offsets not corrected": Variant(
        patches=tuple(
            (equations, f.__name__, without_offsets(f)) for f in (to_components, from_components)
        )
    ),
    "Noise left taken as σ²/N": Variant(patches=((equations, "temporal_filter", ideal_noise),)),
    "Shrinkage without the nearby bins": Variant((("keep_near", 0),)),
    "Shrinkage without the tile's power": Variant((("keep_tile", 0),)),
    "Tiles blended equally": Variant((("blend", 0),)),
    "Flat tiles that do not follow the camera": Variant(
        alignment=dataclasses.replace(training.ALIGNMENT, follow_camera=False)
    ),
    "No light given back to points": Variant((("points", 18),)),
    "No plain mean beside glints": Variant(patches=((shadows, "_LOW_TAU", 1e9),)),
    "No grain left": Variant((("grain", 0),)),
    "32 px tiles": Variant(
        alignment=dataclasses.replace(training.ALIGNMENT, tiles=(32, 16, 16, 8))
    ),
}


def trained_scores(variant: Variant, shots, held_apart, cases, steps: int) -> list[float]:
    model = training.untrained_model(variant.alignment)
    for name, value in variant.frozen:
        model.adaptive[name].requires_grad_(False).fill_(value)
    with ExitStack() as stack:
        for replacement in variant.patches:
            stack.enter_context(patch.object(*replacement))
        model.backend = "torch" if variant.patches else "auto"
        training.train(model, training.prepare(model, shots), steps)
        with torch.no_grad():
            errors = [(model(s.frames, s.noise) - s.truth).square() for s in held_apart]
        means = [training.both_means(e, s.truth) for e, s in zip(errors, held_apart, strict=True)]
        return [*(-10 * torch.stack(means).log10().mean(0)).tolist(), score(model, cases)["mean"]]


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--shots", type=int, default=48)
    parser.add_argument("--steps", type=int, default=300)
    args = parser.parse_args()

    shots = make_shots(args.shots, training.TRAINING_SEED)
    held_apart, cases = make_shots(24, training.VALIDATION_SEED), quality_cases()
    print_header("Variant", "Validation bursts", "Their shadows", "Quality cases")
    full = None
    for name, variant in VARIANTS.items():
        scores = trained_scores(variant, shots, held_apart, cases, args.steps)
        cells = [f"{a:.2f} dB" for a in scores]
        if full is not None:
            cells = [f"{a - b:+.2f}" for a, b in zip(scores, full, strict=True)]
        full = full or scores
        print_row(name, *cells)


if __name__ == "__main__":
    main()
