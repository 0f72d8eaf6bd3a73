"""What each part of the deep merge gives. Every variant is trained anew, on a short schedule.

    python -m experiments.benchmarks.deep_ablation FOLDER...

The folders are those of `experiments.training.train_deep`. Scores are gains in dB over `adaptive`,
on shots of the photographs that training holds apart. They are of one seed.
"""

from contextlib import nullcontext
from pathlib import Path
from statistics import mean
from unittest import mock

import numpy as np
import torch

import torch_hdrplus as hp
from experiments.common import command_line, print_header, print_row
from experiments.training import descent, train_deep
from experiments.training.deep_lessons import make_lesson, predict
from experiments.training.deep_shots import FIRST_KINDS, shoot
from experiments.training.sources import read_sources
from experiments.training.train_deep import Trainer, untrained_model
from torch_hdrplus.merging.deep import refiner
from torch_hdrplus.merging.deep.realignment import Realignment

_EVIDENCE = refiner.evidence


def without_realigned_mean(views, sums):
    own = (views.temporal - views.filtered) / views.deviation
    return _EVIDENCE(views, type(sums)(own + 0 * sums.misfits, torch.ones_like(sums.weights)))


def without_trusting_merge(views, sums):
    return _EVIDENCE(views._replace(trusting=views.temporal, left_trusting=views.left), sums)


def without_mixing(views, sums):
    features, pictures = _EVIDENCE(views, sums)
    pictures[:, 1:] = 0
    return features, pictures


def adam(weights, _rate, weight_decay):
    return torch.optim.AdamW(weights, 1e-3, betas=(0.9, 0.99), weight_decay=weight_decay)


VARIANTS = {
    "All parts": nullcontext(),
    "No realigned mean": mock.patch.object(refiner, "evidence", without_realigned_mean),
    "No trusting merge": mock.patch.object(refiner, "evidence", without_trusting_merge),
    "A plain residual, no mixing": mock.patch.object(refiner, "evidence", without_mixing),
    "Half the channels": mock.patch.object(train_deep, "WIDTHS", (16, 28, 40)),
    "AdamW, not SOAP": mock.patch.object(descent, "Soap", adam),
}


def lessons_of(shots):
    model = untrained_model()
    return [make_lesson(model, shot) for shot in shots]


def gains(lessons, tests, errors, steps: int) -> list[float]:
    """For 4, 1 and 3 planes. `errors` are the mean squares of `adaptive` on `tests`."""
    torch.manual_seed(0)
    model, found = untrained_model(train_deep.WIDTHS), {4: [], 1: [], 3: []}
    Trainer(model, steps).train_networks(lessons, steps, np.random.default_rng(0))
    with torch.no_grad():
        for test, before in zip(tests, errors, strict=True):
            after = (predict(model.network, [test]) - test.target).square().mean()
            found[test.target.shape[1]].append(10 * (before / after).log10().item())
    return [mean(each) for each in found.values()]


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--cycles", type=int, default=6, help="of 19 bursts each")
    parser.add_argument("--steps", type=int, default=600)
    args = parser.parse_args()
    torch.set_flush_denormal(True)
    sources, held_apart = read_sources(args.folders)
    shots = [shot for _, shot in shoot(sources, args.cycles, [2], FIRST_KINDS)]
    held = [shot for _, shot in shoot(held_apart, 4, [train_deep.VALIDATION_SEED], FIRST_KINDS)]
    adaptive = hp.HDRPlus.from_preset("adaptive").requires_grad_(False)
    errors = [
        (adaptive(frames, noise, bracket=bracket) - truth).square().mean()
        for frames, truth, noise, bracket in held
    ]
    print_header("Variant", "Bayer", "Grey", "RGB")
    lessons = lessons_of(shots), lessons_of(held)
    for name, change in VARIANTS.items():
        with change:
            print_row(name, *gains(*lessons, errors, args.steps))
    with mock.patch.object(Realignment, "_step", return_value=0):
        lessons = lessons_of(shots), lessons_of(held)
    print_row("No step of Lucas and Kanade", *gains(*lessons, errors, args.steps))


if __name__ == "__main__":
    main()
