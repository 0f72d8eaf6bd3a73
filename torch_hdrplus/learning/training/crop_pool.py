"""The crops that tuning draws from: aligned once, kept on disk, and split for validation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from torch_hdrplus.core.errors import LimitError, ReadError, warn
from torch_hdrplus.core.system.processes import shared_map
from torch_hdrplus.core.version import __version__
from torch_hdrplus.learning.datasets.base import BurstDataset
from torch_hdrplus.learning.training.cache import Cache, key_of
from torch_hdrplus.learning.training.crops import Crop
from torch_hdrplus.learning.training.objective import Objective

# About how many crops are cut in all; each takes 2 to 3 MB on disk.
_CROPS = 192
_LEAST_PER_BURST = 2
_HELD_OUT_SHARE = 0.2
_MOST_VALIDATION_CROPS = 24


class Place(NamedTuple):
    """Where a crop is: the name of its burst, the key of that burst's crops, and its number."""

    burst: str
    key: str
    number: int


@dataclass(frozen=True)
class CropPool:
    """The crops for training and for validation, and the reason for each burst left out."""

    cache: Cache
    training: list[Place]
    validation: list[Place]
    skipped: dict[str, str]
    unused: int

    def load(self, place: Place) -> Crop:
        """Read one crop."""
        crops = self.cache.load(_entry(place.key))
        if crops is None:
            raise ReadError(
                f"the crops of {place.burst} are missing from {self.cache.folder}; "
                "every process must see that folder, and no other run may use it"
            )
        return Crop(**crops[place.number])


def fill_pool(
    dataset: BurstDataset,
    objective: Objective,
    cache: Cache,
    most_bursts: int,
    seed: int,
    report: Callable[[int, int], None],
) -> CropPool:
    """Cut crops from up to `most_bursts` bursts, drawn at random. Others replace unusable ones."""
    waiting = np.random.default_rng(seed).permutation(len(dataset)).tolist()
    wanted = min(most_bursts, len(dataset))
    per_burst = max(math.ceil(_CROPS / max(wanted, 1)), _LEAST_PER_BURST)
    recipe = (objective.signature(), per_burst, seed)
    places: dict[int, list[Place]] = {}
    skipped: dict[str, str] = {}

    def prepare(numbered: tuple[int, int]) -> list[Place] | str:
        position, index = numbered
        report(position, wanted)
        try:
            key = key_of(recipe, index, dataset.signature(index))
            crops = cache.load(_entry(key))
            if crops is None:
                rng = np.random.default_rng([seed, index])
                crops = [vars(crop) for crop in objective.crops(dataset, index, per_burst, rng)]
                cache.store(_entry(key), crops)
        except (ReadError, LimitError) as error:
            return str(error)
        return [Place(dataset.names[index], key, number) for number in range(len(crops))]

    while waiting and len(places) < wanted:
        turn, waiting = waiting[: wanted - len(places)], waiting[wanted - len(places) :]
        outcomes = shared_map(prepare, list(enumerate(turn, len(places))))
        for index, outcome in zip(turn, outcomes, strict=True):
            if isinstance(outcome, str):
                skipped[dataset.names[index]] = outcome
            else:
                places[index] = outcome
    if not places:
        name, reason = min(skipped.items(), default=("the dataset", "it is empty"))
        raise ReadError(f"none of the {len(dataset)} bursts can be used; {name}: {reason}")
    return CropPool(cache, *_split(dataset, places), dict(sorted(skipped.items())), len(waiting))


def _entry(key: str) -> str:
    """Another release may align otherwise, so it cuts its own crops."""
    return key_of(key, __version__)


def _split(
    dataset: BurstDataset, places: dict[int, list[Place]]
) -> tuple[list[Place], list[Place]]:
    """Hold a fifth of the scenes apart, or of the crops if there is only one scene."""
    scenes = list(dict.fromkeys(map(dataset.scene, places)))
    crops = [(dataset.scene(index), place) for index, own in places.items() for place in own]
    if len(scenes) > 1:
        apart = set(scenes[: max(int(len(scenes) * _HELD_OUT_SHARE), 1)])
        training = [place for scene, place in crops if scene not in apart]
        validation = [place for scene, place in crops if scene in apart]
    else:
        warn("there is only one scene, so validation is on parts of it and proves little")
        count = max(int(len(crops) * _HELD_OUT_SHARE), 1)
        validation = [place for _, place in crops[:count]]
        training = [place for _, place in crops[count:]] or validation
    return training, sorted(validation, key=lambda place: place.number)[:_MOST_VALIDATION_CROPS]
