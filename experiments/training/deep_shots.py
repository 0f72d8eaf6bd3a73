"""The kinds of burst that `deep` is trained on, and how often each comes."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch

from experiments.training.deep_data import clip_shot, make_shot, texture
from experiments.training.deep_noise import Shot
from experiments.training.deep_oddities import odd_shot
from experiments.training.deep_stars import star_shot
from experiments.training.finished_data import finished_shot
from experiments.training.sources import Sources

# The side of the sensor for each number of planes.
SIDES = {4: 384, 3: 160, 1: 192}
_FINISHED_SIDE = 192


def _developed(
    sources: Sources, _planes: int, _side: int, rng: np.random.Generator, draw=0
) -> Shot:
    """A camera's finished pictures. Its truth is a mean of many, and keeps a little noise."""
    frames, truths, noise = finished_shot(
        lambda extent: texture(sources.photos, extent, rng).transpose(2, 0, 1).clip(0, 1),
        int(rng.integers(1 << 16)),
        _FINISHED_SIDE,
        rng,
        draws=32,
    )
    return Shot(frames, truths.mean(0), noise, None)


def _unequal_greens(
    sources: Sources, planes: int, side: int, rng: np.random.Generator, draw=0
) -> Shot:
    """One green plane is the less sensitive. A network that never saw that would even them out."""
    shot = (odd_shot if rng.random() < 0.6 else make_shot)(sources, planes, side, rng, draw)
    gains = torch.ones(planes, 1, 1)
    gains[rng.integers(1, 3)] = rng.uniform(0.78, 1)
    return shot._replace(frames=gains * shot.frames, truth=gains * shot.truth)


class Kind(NamedTuple):
    """`planes` has the number of planes of each such shot in a cycle. `zoom` scales their side."""

    make: Callable[..., Shot]
    planes: tuple[int, ...]
    zoom: float = 1


KINDS = {
    "Bayer": Kind(make_shot, (4,) * 13),
    "Grey": Kind(make_shot, (1,) * 4),
    "RGB": Kind(make_shot, (3,) * 2),
    "Clips": Kind(clip_shot, (4,) * 6),
    "Stars": Kind(star_shot, (4, 4, 4), 0.67),
    "Finished": Kind(_developed, (3,) * 3),
    "Unusual": Kind(odd_shot, (4, 4, 4, 4, 4, 1, 3), 0.5),
    "Greens": Kind(_unequal_greens, (4,) * 6, 0.5),
}
FIRST_KINDS = ("Bayer", "Grey", "RGB")


class Place(NamedTuple):
    """Which shot of a run."""

    cycle: int
    kind: str
    number: int


def shoot(
    sources: Sources,
    cycles: int,
    seed: list[int],
    kinds=tuple(KINDS),
    zoom: float = 1,
    draw: int = 0,
) -> Iterator[tuple[str, Shot]]:
    """So many cycles of these kinds. Another `draw` changes only the noise of raw shots."""
    for place in places(cycles, kinds):
        yield place.kind, shot_at(place, sources, seed, zoom, draw)


def places(cycles: int, kinds=tuple(KINDS)) -> list[Place]:
    return [
        Place(cycle, name, index)
        for cycle in range(cycles)
        for name in kinds
        for index in range(len(KINDS[name].planes))
    ]


def shot_at(place: Place, sources: Sources, seed: list[int], zoom: float = 1, draw=0) -> Shot:
    kind = KINDS[place.kind]
    rng = np.random.default_rng([*seed, place.cycle, list(KINDS).index(place.kind), place.number])
    planes = kind.planes[place.number]
    return kind.make(sources, planes, 2 * int(SIDES[planes] * kind.zoom * zoom / 2), rng, draw)
