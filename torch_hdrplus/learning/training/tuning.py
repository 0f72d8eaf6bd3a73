"""Fit a model's factors to a dataset by gradient descent."""

import math
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from torch_hdrplus.core.errors import ArgumentError, warn
from torch_hdrplus.core.system.processes import is_first, once
from torch_hdrplus.finishing.finisher import Finisher
from torch_hdrplus.learning.datasets.base import BurstDataset, check_dataset
from torch_hdrplus.learning.training.cache import Cache, key_of
from torch_hdrplus.learning.training.crop_pool import Place, fill_pool
from torch_hdrplus.learning.training.look_objective import LookObjective
from torch_hdrplus.learning.training.objective import LOSSES, Loss, Objective, choose_loss
from torch_hdrplus.learning.training.optimiser import Optimiser, choose_groups, only_trainable
from torch_hdrplus.learning.training.resolving_objective import ResolvingObjective
from torch_hdrplus.learning.training.run import Run, Validation
from torch_hdrplus.model import HDRPlus

_VALIDATIONS = 8
_STEPS_PER_SAVE = 5


class Progress(NamedTuple):
    """What `tune` tells its `report`: `done` of `total` in the stage "align" or "train"."""

    stage: str
    done: int
    total: int
    validation: Validation | None = None


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The record of a run of `tune`.

    Attributes:
        target, loss, trained: What was fitted to, by which loss, and which groups of parameters.
        losses: The training loss of each step, relative to the starting model's.
        validations: The first is the starting model's, the last the tuned one's.
        training_bursts, held_out_bursts: Their names.
        skipped: The reason for each burst that could not be used.
        unused: How many bursts lay beyond the most that were to be used.
        resumed_at: The step from which an interrupted run went on, else 0.
    """

    target: str
    loss: str
    trained: list[str]
    losses: list[float]
    validations: list[Validation]
    training_bursts: list[str]
    held_out_bursts: list[str]
    skipped: dict[str, str]
    unused: int
    resumed_at: int


def tune(
    model: HDRPlus,
    dataset: BurstDataset,
    *,
    train: Sequence[str] | None = None,
    target: str | None = None,
    loss: str | Loss | None = None,
    finisher: Finisher | None = None,
    steps: int = 300,
    batch: int = 2,
    learning_rate: float = 0.2,
    bursts: int = 64,
    seed: int = 0,
    cache: str | os.PathLike[str] | None = None,
    report: Callable[[Progress], None] | None = None,
) -> Tuning:
    """Tune `model` in place, on the device that it is on.

    Each burst is aligned once, whole, and crops of it go to disk. A fifth of the bursts is held
    apart. Each burst's loss counts relative to the starting model's, so dark and bright bursts
    weigh alike, as in a mean of PSNRs. Under torch.distributed all processes call this with the
    same arguments; they share the work and end with the same model.

    Args:
        model: Where to start.
        dataset: As from `open_dataset`.
        train: Some of "tau", "s", "slopes", "noise" (the noise exponents), "adaptive", "network",
            "resolving" (the numbers of `super_resolve`, on SyntheticBurst) and "look" (the
            finisher). None trains every parameter that requires a gradient.
        target: None for the dataset's own; "none" to do without, by recorrupting the reference;
            "final" for Google's finished pictures, through `finisher`.
        loss: "l1", "l2", "srgb" (l2 after the sRGB curve), or a function of result and target.
            None is l2 for ground truth, srgb for KPN's, and l1 for another program's results.
        finisher: Tuned in place along with the model, when the target is "final".
        steps: How many steps of descent.
        batch: Crops per step, over all processes.
        learning_rate: At the first step, in natural logarithms of a factor.
        bursts: The most bursts to use; they are drawn at random.
        seed: Of every random choice.
        cache: A folder for the crops and the latest state. Called again with it, an interrupted
            run goes on, and another run reuses the crops. None is a temporary folder.
        report: Called with a `Progress` as the work advances.
    """
    check_dataset(dataset)
    _check_numbers(steps=steps, batch=batch, learning_rate=learning_rate, bursts=bursts)
    target = choose_target(target, dataset)
    loss = choose_loss(loss, target, dataset)
    loss_name = loss if isinstance(loss, str) else getattr(loss, "__name__", type(loss).__name__)
    objective, modules = _objective(model, finisher, target, dataset._scale)
    train = [train] if isinstance(train, str) else train
    if "noise" in (train or ()) and model.noise_exponents is None:
        model.noise_exponents = nn.Parameter(model.tau.new_zeros(2))
    groups = choose_groups(modules, train)
    start = {name: value.tolist() for name, value in modules.state_dict().items()}
    if not isinstance(objective, ResolvingObjective):
        # They have no effect here, and checkpoints of earlier releases were saved without them.
        unused = "model.resolving.", "model.network.polisher."
        start = {name: x for name, x in start.items() if not name.startswith(unused)}
    optimiser = Optimiser(model, groups, learning_rate, steps)
    seed %= 2**63
    tell = report or (lambda _: None)

    with _opened(cache) as store, only_trainable(modules, optimiser.parameters):
        with torch.no_grad():
            pool = fill_pool(
                dataset, objective, store, bursts, seed, lambda *at: tell(Progress("align", *at))
            )
        run = Run(pool, objective, LOSSES[loss] if isinstance(loss, str) else loss, optimiser)
        key = key_of(start, list(groups), loss_name, steps, batch, learning_rate, pool.training)
        resumed_at = run.begin(key)
        tell(Progress("train", resumed_at, steps, None if resumed_at else run.validations[0]))
        order = _shuffled(pool.training, steps * batch, seed)
        for step in range(resumed_at + 1, steps + 1):
            run.step(order[(step - 1) * batch : step * batch])
            due = step == steps or step % math.ceil(steps / _VALIDATIONS) == 0
            validation = run.validate() if due else None
            if step % _STEPS_PER_SAVE == 0 and is_first():
                run.save(key)
            tell(Progress("train", step, steps, validation))
        once(lambda: store.discard(key))

    if run.validations[-1].loss > 1.01 * run.validations[0].loss:
        message = "the tuned model does worse on the held-out bursts than the one it started from"
        warn(message)
    return Tuning(
        target=target,
        loss=loss_name,
        trained=list(groups),
        losses=run.losses,
        validations=run.validations,
        training_bursts=sorted({place.burst for place in pool.training}),
        held_out_bursts=sorted({place.burst for place in pool.validation}),
        skipped=pool.skipped,
        unused=pool.unused,
        resumed_at=resumed_at,
    )


def choose_target(target: str | None, dataset: BurstDataset) -> str:
    """The target that was asked for, if the dataset has it, or else the dataset's own."""
    offered = [dataset.target, *(["final"] if dataset.target == "merged" else []), "none"]
    if target is not None and target not in offered:
        raise ArgumentError(
            f"the target {target!r} is not to be had from {dataset.description}; "
            f"it offers: {', '.join(dict.fromkeys(offered))}"
        )
    return target or dataset.target


def _check_numbers(**numbers: float) -> None:
    for name, value in numbers.items():
        if not 0 < value < math.inf:
            raise ArgumentError(f"{name} must be above 0 and finite, not {value}")


def _objective(
    model: HDRPlus, finisher: Finisher | None, target: str, scale: int | None
) -> tuple[Objective, nn.Module]:
    if (finisher is not None) != (target == "final"):
        raise ArgumentError('the target "final" and a finisher must be given together')
    if finisher is not None:
        return LookObjective(model, finisher), nn.ModuleDict({"model": model, "finisher": finisher})
    if scale is not None and target == "truth":
        model._resolving_parameters()
        return ResolvingObjective(model, scale), nn.ModuleDict({"model": model})
    return Objective(model, blind=target == "none"), nn.ModuleDict({"model": model})


@contextmanager
def _opened(folder: str | os.PathLike[str] | None) -> Iterator[Cache]:
    if folder is not None:
        yield Cache(Path(folder))
        return
    with tempfile.TemporaryDirectory(prefix="hdrplus-", ignore_cleanup_errors=True) as own:
        yield Cache(Path(once(lambda: own)))


def _shuffled(places: list[Place], count: int, seed: int) -> list[Place]:
    """At least `count` places: pass after pass over all of them, each in a new order."""
    rng = np.random.default_rng(seed)
    passes = range(math.ceil(count / len(places)))
    return [places[index] for _ in passes for index in rng.permutation(len(places))]
