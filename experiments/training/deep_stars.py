"""Bursts of the night sky, in which bright stars lie beside a faint, even background."""

import cv2
import numpy as np
import torch

from experiments.training.deep_data import shot_of
from experiments.training.deep_noise import Shot
from experiments.training.sources import Sources
from torch_hdrplus.core.srgb import encode_srgb
from torch_hdrplus.learning.synthesis.seeds import log_uniform

_COUNTS = (1, 2, 3, 4, 4, 5, 8, 8, 8, 16)
_REACH = 24


def star_shot(
    sources: Sources, planes: int, side: int, rng: np.random.Generator, draw: int = 0
) -> Shot:
    """The sky drifts and turns, and the air blurs, shifts and dims the stars anew in each frame."""
    count = int(rng.integers(8, 40) * (side / 192) ** 2 * rng.choice([1, 1, 5]))
    places = rng.uniform(-8, side + 8, (count, 2))
    sky = log_uniform(rng, 0.004, 0.08) * np.float32(rng.uniform(0.7, 1.3, 3))
    peaks = (sky.mean() * (0.3 + rng.pareto(0.45, (count, 1)))).clip(0, 30)
    peaks = peaks * rng.uniform(0.6, 1.4, (count, 3))
    width, wings, unrest = log_uniform(rng, 0.9, 4), rng.uniform(2, 5), rng.choice([0, 0.1, 0.2])
    drift, roll = rng.normal(size=2) * log_uniform(rng, 0.2, 6), rng.normal() * 0.002
    clouds = cv2.resize(rng.normal(size=(12, 12)), (side, side), interpolation=cv2.INTER_CUBIC)
    background = sky * np.float32(1 + rng.choice([0.02, 0.3]) * clouds.clip(0) ** 2)[..., None]

    pictures = []
    for time in range(rng.choice(_COUNTS)):
        moved = places + time * (drift + roll * (places - side / 2)[:, ::-1] * [1, -1])
        moved = moved + unrest * rng.normal(size=places.shape)
        widths = width * np.exp(unrest * rng.normal(size=2))
        lights = peaks * width**2 / widths.prod() * np.exp(unrest / 3 * rng.normal(size=(count, 1)))
        picture = cv2.warpAffine(
            background,
            np.c_[np.eye(2), time * drift[::-1]],
            (side, side),
            borderMode=cv2.BORDER_REFLECT,
        )
        for place, light in zip(moved, lights, strict=True):
            _add_star(picture, place, light, widths, wings)
        pictures.append(picture)
    return shot_of(np.stack(pictures), planes, False, sources, rng, draw, cleaner=True)


def starry_picture(rng: np.random.Generator, side: int) -> np.ndarray:
    """One view of the sky, as sRGB bytes."""
    picture = np.full((side, side, 3), log_uniform(rng, 0.003, 0.05), np.float32)
    widths, wings = np.full(2, log_uniform(rng, 1, 6)), rng.uniform(2, 5)
    for place in rng.uniform(0, side, (rng.integers(30, 300), 2)):
        light = min(0.03 * (0.3 + rng.pareto(0.6)), 10) * rng.uniform(0.6, 1.4, 3)
        _add_star(picture, place, light, widths, wings)
    return (255 * encode_srgb(torch.from_numpy(picture).clamp(max=1))).round().byte().numpy()


def _add_star(
    picture: np.ndarray, place: np.ndarray, light: np.ndarray, widths: np.ndarray, wings: float
) -> None:
    """With the profile of Moffat (1969), faded out towards the reach."""
    rows, columns = (
        np.arange(max(int(x) - _REACH, 0), min(int(x) + _REACH, len(picture))) for x in place
    )
    y, x = rows[:, None] - place[0], columns - place[1]
    profile = (1 + (y / widths[0]) ** 2 + (x / widths[1]) ** 2) ** -wings
    profile *= (1 - (y * y + x * x) / (_REACH - 1) ** 2).clip(0) ** 2
    picture[np.ix_(rows, columns)] += profile[..., None] * light
