"""Trains the preset `deep`, on a GPU if there is one.

    python -m experiments.training.train_deep FOLDER... [-o torch_hdrplus/presets/deep.json]

The folders hold the PNG photographs that docs/deep.md names. Each round shoots new bursts of them,
trains the networks on crops of those, and then the adaptive merge's own numbers through the whole
model. It leaves a checkpoint and the preset so far. Run the same command again to resume.
"""

import copy
from itertools import chain
from pathlib import Path

import numpy as np
import torch
from torch import nn

import torch_hdrplus as hp
from experiments.common import command_line, print_header, print_row
from experiments.training.deep_data import make_shot, read_photographs
from experiments.training.deep_lessons import (
    Lesson,
    importance,
    loss_of,
    make_lesson,
    predict,
    random_crop,
)
from experiments.training.deep_oddities import odd_shot
from experiments.training.soap import Soap
from torch_hdrplus.core.system.atomic import atomic_path
from torch_hdrplus.merging.deep.layers import Residual
from torch_hdrplus.merging.deep.network import Network

WIDTHS = (32, 56, 80)
# The number of planes of successive shots, and the side of the sensor for each number.
LAYOUTS, SIDES = (4, 4, 4, 1, 4, 4, 4, 3, 4, 4, 4, 1), {4: 384, 3: 160, 1: 192}
CROPS_PER_STEP, MERGE_STEPS = 6, 12
NETWORK_RATE, OTHER_RATE, MERGE_RATE = 2.5e-3, 8e-4, 1e-2
ODD_ROUNDS = 0.2  # The last share of the rounds has odd bursts too.
VALIDATION_SEED, VALIDATION_SHOTS = 1000, 72


def untrained_model(widths=WIDTHS) -> hp.HDRPlus:
    """`adaptive` with no grain, and a network that adds nothing to it."""
    model = hp.HDRPlus.from_preset("adaptive").requires_grad_(False)
    model.adaptive["grain"].zero_()
    for name, numbers in model.adaptive.items():
        numbers.requires_grad_(name not in ("calibration", "grain"))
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


def shoot(photos, count: int, seed: list[int], zoom: float = 1, draw: int = 0):
    for index in range(count):
        planes, rng = LAYOUTS[index % len(LAYOUTS)], np.random.default_rng([*seed, index])
        yield make_shot(photos, planes, int(SIDES[planes] * zoom), rng, draw)


def shoot_oddities(photos, count: int, seed: list[int]):
    for index in range(count):
        planes, rng = LAYOUTS[index % len(LAYOUTS)], np.random.default_rng([*seed, index])
        yield odd_shot(photos, planes, SIDES[planes] // 2, rng)


def random_batch(lessons: list[Lesson], rng: np.random.Generator) -> list[Lesson]:
    planes = lessons[rng.integers(len(lessons))].target.shape[1]
    alike = [lesson for lesson in lessons if lesson.target.shape[1] == planes]
    return [random_crop(alike[i], rng) for i in rng.integers(len(alike), size=CROPS_PER_STEP)]


class Trainer:
    def __init__(self, model: hp.HDRPlus, steps: int) -> None:
        self.model, self.steps, self.step = model, steps, 0
        weights = {k: w for k, w in model.network.named_parameters() if "variances" not in k}
        # The last layers start at 0, and are sensitive to large steps.
        inner = [k for k, w in weights.items() if w.dim() > 1 and "tails" not in k]
        others = [w for k, w in weights.items() if k not in inner]
        self.numbers = [x for x in model.adaptive.values() if x.requires_grad]
        self.optimisers = [
            Soap([weights[k] for k in inner], NETWORK_RATE, weight_decay=0.01),
            torch.optim.Adam(others, OTHER_RATE, betas=(0.9, 0.99)),
            torch.optim.Adam(self.numbers, MERGE_RATE, betas=(0.9, 0.99)),
        ]

    def descend(self, optimisers: list[torch.optim.Optimizer], loss: torch.Tensor) -> None:
        weights = [w for each in optimisers for w in each.param_groups[0]["params"]]
        self.model.zero_grad()
        loss.backward(inputs=weights)
        if not nn.utils.clip_grad_norm_(weights, 1.0).isfinite():
            raise SystemExit(f"the gradient of step {self.step} is not finite")
        share = min((self.step + 1) / 50, 1, (1 - self.step / self.steps) / 0.7)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = share * optimiser.defaults["lr"]
            optimiser.step()

    def train_networks(self, lessons: list[Lesson], steps: int, rng: np.random.Generator) -> None:
        for _ in range(steps):
            batch = random_batch(lessons, rng)
            errors = predict(self.model.network, batch) - torch.cat([x.target for x in batch])
            loss = loss_of(errors, torch.cat([x.importance for x in batch]))
            self.descend(self.optimisers[:2], loss)
            self.step += 1

    def train_merge(self, shots) -> None:
        for frames, truth, noise, bracket in shots:
            frames, truth = frames.to(self.model.tau), truth.to(self.model.tau)
            errors = self.model(frames, noise, bracket=bracket) - truth
            shot, read = noise.to(truth).T[..., None, None]
            weights = importance(errors.detach(), (shot * truth.clamp(min=0) + read).sqrt())
            self.descend(self.optimisers[2:], loss_of(errors, weights))

    def save(self, path: Path, settings: dict) -> None:
        optimisers = [each.state_dict() for each in self.optimisers]
        state = {"settings": settings, "step": self.step, "optimisers": optimisers}
        with atomic_path(path) as temporary:
            torch.save(state | {"model": self.model.state_dict()}, temporary)

    def resume(self, path: Path, settings: dict) -> None:
        state = torch.load(path, map_location="cpu", weights_only=True)
        if state["settings"] != settings:
            raise SystemExit(f"{path} is of a run with other settings: {state['settings']}")
        self.model.load_state_dict(state["model"])
        for optimiser, stored in zip(self.optimisers, state["optimisers"], strict=True):
            optimiser.load_state_dict(stored)
        self.step = state["step"]


def fit_variance(model: hp.HDRPlus, photos, count: int, steps: int, seed: int) -> None:
    """Learns the noise that is left, from two draws of the noise of each shot."""
    network, lessons, rng = model.network, [], np.random.default_rng(seed)
    # Least is left on a blank wall, and photographs seldom have one.
    colours = rng.integers(20, 250, (len(photos) // 6, 1, 1, 3), np.uint8)
    photos = [*photos, *np.tile(colours, (1, 8, 8, 1))]
    pairs = zip(*(shoot(photos, count, [seed, 3], draw=draw) for draw in (0, 1)), strict=True)
    with torch.no_grad():
        for pair in pairs:
            both = [make_lesson(model, shot) for shot in pair]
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
    """In dB: the mean for 4, 1 and 3 planes, and the least."""
    adaptive, gains = hp.HDRPlus.from_preset("adaptive"), {4: [], 1: [], 3: []}
    for frames, truth, noise, bracket in shots:
        merges = (m(frames.to(m.tau), noise, bracket=bracket).cpu() for m in (adaptive, model))
        before, after = ((merged - truth).square().mean() for merged in merges)
        gains[len(truth)].append(10 * (before / after).log10().item())
    return [*(float(np.mean(each)) for each in gains.values()), min(map(min, gains.values()))]


def write_preset(model: hp.HDRPlus, path: Path, notes: dict) -> None:
    """With float16 weights, which halve the file."""
    rounded, state = copy.deepcopy(model), model.state_dict()
    rounded.load_state_dict(
        {k: x.half() if "network" in k else x.round(decimals=3) for k, x in state.items()}
    )
    rounded.save_preset(path, notes={"script": "experiments/training/train_deep.py", **notes})


def main() -> None:
    parser = command_line(__doc__)
    add = parser.add_argument
    add("folders", type=Path, nargs="+", metavar="FOLDER")
    add("-o", "--output", type=Path, default=Path("deep.json"))
    add("--checkpoint", type=Path, default=Path("deep-checkpoint.pt"))
    add("--seed", type=int, default=1)
    add("--rounds", type=int, default=22)
    add("--shots", type=int, default=96, help="in a round")
    add("--steps", type=int, default=600, help="in a round")
    add("--validation", type=int, default=VALIDATION_SHOTS, help="shots of held-apart photographs")
    add("--device", default="cuda" if torch.cuda.is_available() else "cpu")
    args = parser.parse_args()
    if min(args.shots, args.validation) < len(LAYOUTS):
        parser.error(f"--shots and --validation must be {len(LAYOUTS)} or more")

    torch.set_flush_denormal(True)
    torch.manual_seed(args.seed)
    photos, held_apart = read_photographs(args.folders)
    if not photos or not held_apart:
        parser.error("too few photographs to hold some apart")
    validation = list(shoot(held_apart, args.validation, [VALIDATION_SEED]))
    settings = {key: getattr(args, key) for key in ("seed", "rounds", "shots", "steps")}
    settings["photographs"] = len(photos)
    model = untrained_model().to(args.device)
    trainer = Trainer(model, args.rounds * args.steps)
    if args.checkpoint.exists():
        trainer.resume(args.checkpoint, settings)

    print_header("Round", "Bayer, dB over `adaptive`", "Grey", "RGB", "Worst shot")
    for index in range(trainer.step // args.steps, args.rounds):
        if index:
            trainer.train_merge(shoot(photos, MERGE_STEPS, [args.seed, 2, index], zoom=0.5))
        shots = shoot(photos, args.shots, [args.seed, 1, index])
        if index >= (1 - ODD_ROUNDS) * args.rounds:
            shots = chain(shots, shoot_oddities(photos, args.shots // 2, [args.seed, 4, index]))
        lessons = [make_lesson(model, shot) for shot in shots]
        trainer.train_networks(lessons, args.steps, np.random.default_rng([args.seed, 0, index]))
        del lessons
        trainer.save(args.checkpoint, settings)
        if index % 4 == 0 or index == args.rounds - 1:
            write_preset(model, args.output, settings | {"rounds done": index + 1})
            print_row(index + 1, *gains_over_adaptive(model, validation))
    fit_variance(model, photos, 2 * args.shots, 2 * args.steps, args.seed)
    write_preset(model, args.output, settings)


if __name__ == "__main__":
    main()
