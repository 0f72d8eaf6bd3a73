"""The stages in which `deep` is trained, and one run of a stage."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from experiments.training.deep_shots import FIRST_KINDS, KINDS
from experiments.training.descent import Descent
from experiments.training.supply import Supply

_STEPS_PER_CHECKPOINT = 150, 1500  # on a CPU, and on a GPU


class Stage(NamedTuple):
    """So many rounds of so many steps, at this share of the usual rates.

    Attributes:
        kinds: Of burst. A stage without any trains the polisher.
        crops: In each step.
        kept: For how many rounds a burst is trained on. The networks soon learn the noise of a
            few bursts by heart, so long stages keep many, and take few steps in each round.
        steady: The share of the polisher's bursts that are steady and in good light. Without
            them it learns to doubt the finest detail, which such bursts resolve well.
    """

    rounds: int
    steps: int
    rate: float
    kinds: tuple[str, ...] = ()
    crops: int = 6
    kept: int = 1
    steady: float = 0


_WIDER_KINDS = (*FIRST_KINDS, "Clips", "Stars", "Finished", "Unusual")
STAGES = [
    Stage(22, 600, 1.0, (*FIRST_KINDS, "Unusual")),
    Stage(16, 200, 0.7, crops=8),
    Stage(28, 600, 0.6, _WIDER_KINDS),
    Stage(26, 150, 0.3, _WIDER_KINDS),
    Stage(20, 150, 0.7, crops=32, kept=20),
    Stage(185, 80, 0.7, _WIDER_KINDS, crops=48, kept=20),
    Stage(20, 120, 0.1, tuple(KINDS), crops=8, kept=5),
    Stage(12, 150, 0.25, crops=8, kept=4, steady=0.6),
]


class Run(NamedTuple):
    """`settings` are what the result depends on, and go into the checkpoint and the preset."""

    stage: Stage
    settings: dict
    checkpoint: Path
    workers: int = 0
    bfloat16: bool = False

    def rounds(self, descent: Descent, make, count: int) -> Iterator[tuple[int, list]]:
        """The index and the lessons of each round that the checkpoint has not had yet."""
        descent.resume(self.checkpoint, self.settings)
        rounds, device = self.stage.rounds, descent.device
        supply, saved = Supply(make, count, self.stage.kept, self.workers), descent.step
        for index, lessons in supply.rounds(saved * rounds // descent.steps, rounds, device):
            yield index, lessons
            due = saved + _STEPS_PER_CHECKPOINT[device.type != "cpu"]
            if descent.step >= min(due, descent.steps):
                descent.save(self.checkpoint, self.settings)
                saved = descent.step
            print(f"{self.checkpoint.name}: round {index + 1} of {rounds}", file=sys.stderr)
