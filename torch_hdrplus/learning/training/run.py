"""The state of one run of tuning, and the steps that advance it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.system.processes import once, shared_map
from torch_hdrplus.learning.training.crop_pool import CropPool, Place
from torch_hdrplus.learning.training.objective import LOSSES, Loss, Objective
from torch_hdrplus.learning.training.optimiser import Optimiser

# A burst that the starting model already fits must not drown out the others.
_LEAST_SHARE_OF_TYPICAL_LOSS = 1e-3


class Validation(NamedTuple):
    """The scores of the held-out bursts after `step` steps.

    `loss` is relative to the starting model's. Without a target, `psnr` is an estimate, and NaN
    where the noise model is too far off to give one.
    """

    step: int
    loss: float
    psnr: float


class _Measure(NamedTuple):
    loss: float
    squared_error: float
    least_error: float


class Run:
    """Every process holds the same `Run`, and does its share of the crops of each call."""

    def __init__(
        self, pool: CropPool, objective: Objective, loss: Loss, optimiser: Optimiser
    ) -> None:
        self._pool, self._objective, self._loss, self._optimiser = pool, objective, loss, optimiser
        # Per burst, the starting model's loss, and what its losses are divided by.
        self._starts: dict[str, tuple[float, float]] = {}
        self.losses: list[float] = []
        self.validations: list[Validation] = []

    def begin(self, key: str) -> int:
        """Take up the state saved under `key`, or measure the start. Returns the steps done."""
        saved = once(lambda: self._pool.cache.load(key))
        if saved is not None:
            self._optimiser.restore(saved["descent"])
            self._starts, self.losses = saved["starts"], saved["losses"]
            self.validations = [Validation(*scores) for scores in saved["validations"]]
            return len(self.losses)
        starts = self._measure(self._pool.training + self._pool.validation)
        least = _LEAST_SHARE_OF_TYPICAL_LOSS * fmean(abs(one.loss) for one in starts.values())
        for burst, start in starts.items():
            # A loss of the user's own may be negative. A blind one is so only by chance.
            blind = self._objective.blind
            scale = max(start.loss, start.least_error) if blind else max(abs(start.loss), least)
            self._starts[burst] = (start.loss, max(scale, 1e-20))
        self.validate()
        return 0

    def save(self, key: str) -> None:
        """Store what `begin` needs to go on from here."""
        state = {
            "descent": self._optimiser.state(),
            "starts": self._starts,
            "losses": self.losses,
            "validations": [tuple(scores) for scores in self.validations],
        }
        self._pool.cache.store(key, state)

    def step(self, places: Sequence[Place]) -> None:
        """One step of descent on these crops."""

        def differentiate(place: Place) -> tuple[float, Tensor]:
            crop = self._pool.load(place)
            with torch.enable_grad():
                loss = self._loss(*self._objective.compare(crop)) - crop.floor
                gradient = self._optimiser.gradient(loss / self._starts[place.burst][1])
            return self._relative(place.burst, loss.item()), gradient

        losses, gradients = zip(*shared_map(differentiate, places), strict=True)
        stacked = torch.stack(gradients)
        if not stacked.isfinite().all():
            raise ArgumentError(
                f"the gradient is not finite at step {len(self.losses) + 1}, on one of "
                f"{', '.join(place.burst for place in places)}; try a lower learning rate"
            )
        self._optimiser.step(stacked, len(self.losses))
        self.losses.append(fmean(losses))

    def validate(self) -> Validation:
        """Score the held-out crops, and record it."""
        measures = self._measure(self._pool.validation)
        loss = fmean(self._relative(burst, measure.loss) for burst, measure in measures.items())
        errors = [measure.squared_error for measure in measures.values()]
        psnr = fmean(
            -10 * math.log10(error + 1e-20) if error >= 0 else math.nan for error in errors
        )
        self.validations.append(Validation(len(self.losses), loss, psnr))
        return self.validations[-1]

    def _relative(self, burst: str, loss: float) -> float:
        start, scale = self._starts[burst]
        return 1 + (loss - start) / scale

    @torch.no_grad()
    def _measure(self, places: Sequence[Place]) -> dict[str, _Measure]:
        """Per burst, the means over its crops."""

        def measure(place: Place) -> _Measure:
            crop = self._pool.load(place)
            pair = self._objective.compare(crop)
            loss, error = (kind(*pair).item() for kind in (self._loss, LOSSES["l2"]))
            least = crop.variance / len(crop.frames) / 2
            return _Measure(loss - crop.floor, error - crop.floor, least)

        by_burst = defaultdict(list)
        for place, result in zip(places, shared_map(measure, places), strict=True):
            by_burst[place.burst].append(result)
        return {
            burst: _Measure(*map(fmean, zip(*results, strict=True)))
            for burst, results in by_burst.items()
        }
