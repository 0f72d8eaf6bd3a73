"""Bursts far from any usual photograph. A network that never saw such can fail wildly on them."""

import cv2
import numpy as np

from experiments.training.deep_data import make_shot
from experiments.training.deep_noise import Shot
from experiments.training.sources import Sources
from torch_hdrplus.learning.synthesis.seeds import log_uniform

_SIDE = 256
_COUNTS = (1, 1, 2, 2, 3, 4, 4, 5, 8, 8, 8, 16, 32)


def odd_shot(
    sources: Sources, planes: int, side: int, rng: np.random.Generator, draw: int = 0
) -> Shot:
    """Graphics or photographs, under a light that may be very dim or of one colour."""
    pictures = [_PICTURES[kind](rng, _SIDE) for kind in rng.integers(len(_PICTURES), size=3)]
    pictures += [sources.photos[index] for index in rng.integers(len(sources.photos), size=2)]
    light = np.array([log_uniform(rng, 0.003, 1) if rng.random() < 0.4 else 1.0 for _ in range(3)])
    if rng.random() < 0.25:
        light = np.eye(3)[rng.integers(3)]
    light *= rng.choice([1, 1, 4, log_uniform(rng, 0.01, 1)])
    count = int(rng.choice(_COUNTS))
    shot = make_shot(sources._replace(photos=pictures), planes, side, rng, draw, count, light)
    if rng.random() < 0.2:
        return shot._replace(noise=shot.noise * log_uniform(rng, 0.2, 5))
    return shot


def graphic(rng: np.random.Generator, side: int) -> np.ndarray:
    """Patches, a blank, a grating or text, as sRGB bytes."""
    return _PICTURES[rng.integers(len(_PICTURES))](rng, side)


def _colours(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Half are grey, and many are pure."""
    colours = rng.integers(-100, 356, (*shape, rng.choice([1, 3]))).clip(0, 255)
    return np.broadcast_to(colours, (*shape, 3)).astype(np.uint8)


def _patches(rng: np.random.Generator, side: int) -> np.ndarray:
    """From one colour to a new one at each pixel, with edges or with ramps."""
    rows, columns = (round(log_uniform(rng, 1, side)) for _ in range(2))
    way = rng.choice([cv2.INTER_NEAREST, cv2.INTER_LINEAR])
    return cv2.resize(_colours(rng, rows, columns), (side, side), interpolation=way)


def _blank(rng: np.random.Generator, side: int) -> np.ndarray:
    return np.tile(_colours(rng, 1, 1), (side, side, 1))


def _grating(rng: np.random.Generator, side: int) -> np.ndarray:
    """Stripes, checks or rings."""
    x, y = np.meshgrid(*[np.arange(side) - side / 2] * 2)
    angle, pitch = rng.choice([0, rng.uniform(0, np.pi)]), log_uniform(rng, 0.1, 3)
    along = pitch * (x * np.cos(angle) + y * np.sin(angle))
    waves = np.sin(along), np.sin(along) * np.sin(pitch * y), np.sin(pitch * (x * x + y * y) / 200)
    share = (0.5 + waves[rng.integers(3)] * rng.choice([0.5, 5])).clip(0, 1)[..., None]
    first, second = _colours(rng, 2)
    return (share * first + (1 - share) * second).astype(np.uint8)


def _writing(rng: np.random.Generator, side: int) -> np.ndarray:
    paper, ink = _colours(rng, 2)
    page, size = np.tile(paper, (side, side, 1)), rng.uniform(0.25, 1)
    for row in range(0, side, round(36 * size)):
        words = "".join(map(chr, rng.integers(32, 127, 60 * side // _SIDE)))
        cv2.putText(page, words, (0, row), int(rng.integers(8)), size, ink.tolist(), 1, cv2.LINE_AA)
    return page


_PICTURES = _patches, _blank, _grating, _writing, _writing
