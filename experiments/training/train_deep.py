"""Trains the preset `deep` in stages, on a GPU if there is one.

    python -m experiments.training.train_deep FOLDER... [-o deep.json]
    python -m experiments.training.train_deep FOLDER... --start deep [--stages 1]

The folders hold the pictures that docs/deep.md names. The first form trains every stage from a
seed, and the second goes on from the stages that a preset has had. Each round shoots new bursts,
and trains the networks on crops of those. The early stages also train the adaptive merge's own
numbers, through the whole model. It leaves a checkpoint, so run the same command again to resume.
"""

import copy
import os
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import torch
from torch import nn

import torch_hdrplus as hp
from experiments.common import command_line, print_header, print_row
from experiments.training.deep_lessons import (
    Lesson,
    importance,
    loss_of,
    make_lesson,
    predict,
    random_crop,
)
from experiments.training.deep_shots import FIRST_KINDS, KINDS, Place, places, shoot, shot_at
from experiments.training.deep_stages import STAGES, Run
from experiments.training.descent import Descent
from experiments.training.sources import Sources, read_sources
from experiments.training.train_polisher import polishing_gains, train_polisher
from torch_hdrplus.merging.adaptive.factors import FIXED
from torch_hdrplus.merging.deep.layers import Residual
from torch_hdrplus.merging.deep.network import Network
from torch_hdrplus.presets.format import read_preset

WIDTHS = (32, 56, 80)
MERGE_RATE = 1e-2
VARIANCE_STEPS = 1200
VALIDATION_SEED = 1000


def untrained_model(widths=WIDTHS) -> hp.HDRPlus:
    """`adaptive` with no grain, and a network that adds nothing to it."""
    model = hp.HDRPlus.from_preset("adaptive").requires_grad_(False)
    model.adaptive["grain"].zero_()
    model.network = Network(widths)
    refiner = model.network.refiner
    with torch.no_grad():
        for block in refiner.modules():
            if isinstance(block, Residual):
                block.second.weight *= 0.3
        for weight in (*refiner.tails.parameters(), *refiner.variances.parameters()):
            weight.zero_()
        model.network.weigher.last.bias.fill_(1)
    return model


def random_batch(lessons: list[Lesson], rng: np.random.Generator, crops=6) -> list[Lesson]:
    planes = lessons[rng.integers(len(lessons))].target.shape[1]
    alike = [lesson for lesson in lessons if lesson.target.shape[1] == planes]
    return [random_crop(alike[i], rng) for i in rng.integers(len(alike), size=crops)]


class Trainer(Descent):
    def __init__(self, model: hp.HDRPlus, steps: int, rate: float = 1, bfloat16=False) -> None:
        for name, weight in model.requires_grad_(False).network.named_parameters():
            weight.requires_grad_("variances" not in name)
        super().__init__(model, model.network, steps, rate, bfloat16)
        numbers = [x.requires_grad_() for name, x in model.adaptive.items() if name not in FIXED]
        self.optimisers.append(torch.optim.Adam(numbers, MERGE_RATE, betas=(0.9, 0.99)))

    def train_networks(
        self, lessons: list[Lesson], steps: int, rng: np.random.Generator, crops=6
    ) -> None:
        for _ in range(steps):
            batch = random_batch(lessons, rng, crops)
            with self.precision:
                errors = predict(self.model.network, batch) - torch.cat([x.target for x in batch])
            loss = loss_of(errors, torch.cat([x.importance for x in batch]))
            self.take_step(loss)

    def train_numbers(self, shots) -> None:
        for _, (frames, truth, noise, bracket) in shots:
            frames, truth = frames.to(self.model.tau), truth.to(self.model.tau)
            errors = self.model(frames, noise, bracket=bracket) - truth
            shot, read = noise.to(truth).T[..., None, None]
            weights = importance(errors.detach(), (shot * truth.clamp(min=0) + read).sqrt())
            self.descend(self.optimisers[2:], loss_of(errors, weights))


def fit_variance(
    model: hp.HDRPlus, sources: Sources, cycles: int, steps: int, seed: list[int]
) -> None:
    """Learns the noise that is left, from two draws of the noise of each shot."""
    network, lessons, rng = model.network, [], np.random.default_rng(seed)
    # Least is left on a blank wall, and photographs seldom have one.
    colours = rng.integers(20, 250, (len(sources.photos) // 6, 1, 1, 3), np.uint8)
    sources = sources._replace(photos=[*sources.photos, *np.tile(colours, (1, 8, 8, 1))])
    draws = (shoot(sources, cycles, seed, FIRST_KINDS, draw=draw) for draw in (0, 1))
    pairs = zip(*draws, strict=True)
    with torch.no_grad():
        for pair in pairs:
            both = [make_lesson(model, shot) for _, shot in pair]
            first, second = (x.views.filtered + predict(network, [x]) for x in both)
            variance = ((first - second) / both[0].views.deviation).square() / 2
            lessons.append(both[0]._replace(target=variance / both[0].views.left))
    refiner = network.requires_grad_(False).refiner
    layers = nn.ModuleList([refiner.before_variances, refiner.variances]).requires_grad_()
    optimiser = torch.optim.Adam(layers.parameters())
    for step in range(steps):
        batch = random_batch(lessons, rng)
        found = predict(network, batch, variance=True).chunk(2, 1)[1]
        found = found / torch.cat([x.views.left for x in batch])
        optimiser.zero_grad()
        # This is least at the mean, whatever the distribution, and small variances count as much.
        (torch.cat([x.target for x in batch]) / found + found.log()).mean().backward()
        nn.utils.clip_grad_norm_(layers.parameters(), 1.0)
        optimiser.param_groups[0]["lr"] = 0.02 * (1 - step / steps)
        optimiser.step()
    network.requires_grad_()


@torch.no_grad()
def gains_over_adaptive(model: hp.HDRPlus, shots) -> list[float]:
    """In dB: the mean for each kind of shot, and the least of all."""
    adaptive, gains = hp.HDRPlus.from_preset("adaptive"), defaultdict(list)
    for kind, (frames, truth, noise, bracket) in shots:
        merges = (m(frames.to(m.tau), noise, bracket=bracket).cpu() for m in (adaptive, model))
        before, after = ((merged - truth).square().mean() for merged in merges)
        gains[kind].append(10 * (before / after).log10().item())
    return [*(float(np.mean(each)) for each in gains.values()), min(map(min, gains.values()))]


def write_preset(model: hp.HDRPlus, path: Path, notes: dict) -> None:
    """With float16 weights, which halve the file."""
    rounded, state = copy.deepcopy(model), model.state_dict()
    rounded.load_state_dict(
        {k: x.half() if "network" in k else x.round(decimals=3) for k, x in state.items()}
    )
    rounded.save_preset(path, notes={"script": "experiments/training/train_deep.py", **notes})


def run_of(number: int, sources: Sources, args) -> Run:
    stage = STAGES[number - 1]
    stage = stage._replace(rounds=args.rounds or stage.rounds, steps=args.steps or stage.steps)
    settings = {"seed": args.seed, "cycles": args.cycles, "steps": stage.steps}
    settings |= {"stages": number, "rounds": stage.rounds, "photographs": len(sources.photos)}
    checkpoint = args.output.with_suffix(f".stage{number}.pt")
    return Run(stage, settings, checkpoint, args.workers, args.bfloat16)


def train_stage(model: hp.HDRPlus, sources: Sources, run: Run) -> None:
    if not run.stage.kinds:
        train_polisher(model, sources, run)
        return
    train_merge(model, sources, run)
    seed = [run.settings["seed"], run.settings["stages"], 3]
    fit_variance(model, sources, 3 * run.settings["cycles"], VARIANCE_STEPS, seed)


def _lesson(
    model: hp.HDRPlus, sources: Sources, seed: list[int], shots: list[Place], index: int, k: int
) -> Lesson:
    shot = shot_at(shots[k], sources, [*seed, 1, index])
    return make_lesson(model, shot, shots[k].kind == "Stars")


def train_merge(model: hp.HDRPlus, sources: Sources, run: Run) -> None:
    """A stage that keeps its lessons leaves the adaptive merge's numbers, on which they depend."""
    stage, seed = run.stage, [run.settings["seed"], run.settings["stages"]]
    if "Finished" in stage.kinds:
        model.network.doubt = model.tau.new_zeros(())
    numbers_too = stage.kept == 1
    teacher = model if numbers_too else copy.deepcopy(model).cpu()
    trainer = Trainer(model, stage.rounds * stage.steps, stage.rate, run.bfloat16)
    shots = places(run.settings["cycles"], stage.kinds)
    make = partial(_lesson, teacher, sources, seed, shots)
    run = run._replace(workers=0) if numbers_too else run
    for index, lessons in run.rounds(trainer, make, len(shots)):
        rng = np.random.default_rng([*seed, 0, index])
        trainer.train_networks(lessons, stage.steps, rng, stage.crops)
        if numbers_too and index + 1 < stage.rounds:
            few = shoot(sources, 1, [*seed, 2, index + 1], ("Bayer", "Grey"), zoom=0.5)
            trainer.train_numbers(few)


def main() -> None:
    parser = command_line(__doc__)
    add = parser.add_argument
    add("folders", type=Path, nargs="+", metavar="FOLDER")
    add("-o", "--output", type=Path, default=Path("deep.json"), help="checkpoints go beside it")
    add("--start", metavar="PRESET", help="go on from this preset")
    add("--stages", type=int, default=len(STAGES), help="stop after so many")
    add("--seed", type=int, default=1)
    add("--rounds", type=int, help="in each stage, in place of its own number")
    add("--cycles", type=int, default=3, help="of all kinds of burst, in a round or a validation")
    add("--steps", type=int, help="in each round, likewise")
    add("--bfloat16", action="store_true", help="for the convolutions, if the device has it")
    add("--device", default="cuda" if torch.cuda.is_available() else "cpu")
    add(
        "--workers",
        type=int,
        help="processes that make bursts; default: the cores that a GPU leaves",
    )
    args = parser.parse_args()
    if args.workers is None:
        args.workers = 0 if args.device == "cpu" else max(os.cpu_count() - 2, 1)

    cv2.setNumThreads(0)  # Its threads do not survive a fork.
    torch.set_flush_denormal(True)
    torch.manual_seed(args.seed)
    warnings.simplefilter("ignore", hp.HDRPlusWarning)  # Some bursts are odd on purpose.
    sources, held_apart = read_sources(args.folders)
    if not (sources.clips and held_apart.clips):
        parser.error("the folders must hold two clips or more")
    validation = list(shoot(held_apart, args.cycles, [VALIDATION_SEED]))

    def report(number: int, model: hp.HDRPlus) -> None:
        polishing = polishing_gains(model, held_apart, args.cycles, VALIDATION_SEED)
        print_row(number, *gains_over_adaptive(model, validation), *polishing)

    print_header("Stage", *KINDS, "Worst shot", "Polisher at scale 1", "At scale 2", "Its worst")
    model, done = untrained_model().to(args.device), 0
    if args.start:
        model = hp.HDRPlus.from_preset(args.start).to(args.device)
        report(done := read_preset(args.start).notes.get("stages", 1), model)
    for number in range(done + 1, min(done + args.stages, len(STAGES)) + 1):
        train_stage(model, sources, run := run_of(number, sources, args))
        write_preset(model, args.output, run.settings)
        # Each stage starts from the rounded weights, as it would in a run of its own.
        model = hp.HDRPlus.from_preset(args.output).to(args.device)
        report(number, model)


if __name__ == "__main__":
    main()
