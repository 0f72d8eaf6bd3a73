"""Seeded bursts from a faultless sensor, of scenes that look like a sensor's faults.

A scene is drawn at `FINE` times the sensor's resolution. It then passes a lens, and each pixel
averages the light that falls on it, so patterns as fine as the pixels alias as they do in a camera.
"""

from typing import NamedTuple

import cv2
import numpy as np
import skimage.data

import torch_hdrplus as hp
from tests.support import field
from tests.support.bursts import psnr
from torch_hdrplus.sensor.repair.stage import repair_frames

FINE = 3
PHOTOS = ("rocket", "immunohistochemistry", "retina", "hubble_deep_field", "brick", "gravel")


def between(rng, low, high):
    """Evenly on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def coordinates(rng, shape):
    """Rows and columns in sensor pixels. Half of all scenes are level, as on a careful tripod."""
    y, x = np.indices(shape, np.float32) / FINE
    angle = np.float32(rng.choice([0, rng.normal(0, 0.03)]))
    y, x = y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)
    return (y, x) if rng.random() < 0.5 else (x, y)


def tint(rng, strength=0.5):
    return (1 - strength * rng.random(3)).astype(np.float32)


def photograph(rng, shape):
    picture = getattr(skimage.data, rng.choice(PHOTOS))() / np.float32(255)
    picture = np.atleast_3d(picture)[:: rng.choice([1, -1])] ** 2.2 * np.ones(3, np.float32)
    zoom = FINE * between(rng, 0.4, 1.5)
    picture = cv2.resize(picture, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC).clip(0)
    return np.pad(picture, ((0, shape[0]), (0, shape[1]), (0, 0)), "reflect")[
        : shape[0], : shape[1]
    ]


def text(rng, shape):
    page, size = np.zeros(shape, np.uint8), between(rng, 0.5, 2)
    for row in range(0, shape[0], int(40 * size)):
        line = "".join(
            rng.choice(list("abcdefghijklmnopqrstuvwxyz    ..,:i"), int(shape[1] / 9 / size))
        )
        cv2.putText(page, line, (0, row), 0, size, 255, max(1, round(2 * size)), cv2.LINE_AA)
    ink = page[..., None] / np.float32(255)
    return (0.02 + 0.8 * (ink if rng.random() < 0.3 else 1 - ink)) * tint(rng, 0.3)


def fabric(rng, shape):
    """Threads of uneven shade, woven over and under."""
    (y, x), pitch = coordinates(rng, shape), between(rng, 1.5, 12)
    shades = rng.normal(1, between(rng, 0.01, 0.2), (2, 4096)).astype(np.float32)
    weft, warp = shades[0, (y / pitch).astype(int)], shades[1, (x / pitch).astype(int)]
    over = np.sin(np.pi * y / pitch) * np.sin(np.pi * x / pitch)
    light = np.where(over > 0, weft, warp) * (1 - rng.uniform(0.1, 0.7) * (1 - np.abs(over)))
    return 0.6 * light[..., None].clip(0) * tint(rng, 0.8)


def fence(rng, shape):
    """Bars, blinds or a mesh, before a photograph or a plain wall."""
    (y, x), pitch, width = coordinates(rng, shape), between(rng, 2, 60), rng.uniform(0.1, 0.7)
    bars = (y / pitch % 1 < width) | ((rng.random() < 0.3) & (x / pitch % 1 < width))
    behind = photograph(rng, shape) if rng.random() < 0.5 else rng.uniform(0.1, 0.9) * tint(rng)
    return np.where(bars[..., None], between(rng, 0.02, 0.8) * tint(rng), behind)


def shown(rng, shape):
    """What a display shows."""
    kind = rng.integers(3)
    return (photograph, text)[kind](rng, shape) if kind < 2 else 0.5 * tint(rng, 0.95)


def screen(rng, shape):
    """Red, green and blue stripes in a black grid."""
    (y, x), pitch = coordinates(rng, shape), between(rng, 1.5, 16)
    lit = (y / pitch % 1 < 0.85) & (3 * x / pitch % 1 < 0.8)
    colours = np.eye(3, dtype=np.float32)[(3 * x // pitch % 3).astype(int)] * 0.92 + 0.04
    return 2 * shown(rng, shape) * colours * lit[..., None] + 0.002


def led_wall(rng, shape):
    """Small lamps, far apart, on black."""
    (y, x), pitch = coordinates(rng, shape), between(rng, 3, 30)
    radius = between(rng, 0.3, 1.0)
    distance = np.hypot(y % pitch - pitch / 2, x % pitch - pitch / 2)
    lamps = (FINE * (radius - distance) + 0.5).clip(0, 1)[..., None] / radius**2
    return shown(rng, shape) * lamps + 0.003


def stars(rng, shape):
    sky = np.full((*shape, 3), between(rng, 0.003, 0.05), np.float32) * tint(rng)
    count = int(between(rng, 20, 1500))
    light = (
        FINE**2 * 0.1 * (1 - rng.random((count, 1))) ** -0.9 * (1 - 0.6 * rng.random((count, 3)))
    )
    sky[rng.integers(shape[0], size=count), rng.integers(shape[1], size=count)] += light
    return sky


def sunset(rng, shape):
    """A sky of changing colour and level streaks, over water that glitters."""
    y, x = np.indices(shape, np.float32) / np.float32(shape)[:, None, None]

    def streaks(down, across):
        cells = rng.standard_normal((int(shape[0] / down), int(shape[1] / across) + 2), np.float32)
        return cv2.resize(cells, shape[::-1], interpolation=cv2.INTER_CUBIC)

    sky = np.stack([0.2 + y, 0.25 + 0.1 * y, 0.5 - 0.5 * y], -1) * 0.7
    sky *= 1 + 0.05 * streaks(between(rng, 4, 60), 600)[..., None]
    waves = np.exp(between(rng, 0.05, 1) * streaks(between(rng, 3, 12), between(rng, 10, 900)))
    water = 0.15 * waves[..., None] * np.float32([1, 0.6, 0.4])
    sun = 3 * np.exp(-((x - rng.random()) ** 2 + (y - 0.5) ** 2) * 400)[..., None]
    return np.where(y[..., None] < rng.uniform(0.3, 0.8), sky + sun, water)


SCENES = (photograph, text, fabric, fence, screen, led_wall, stars, sunset)


class CleanBurst(NamedTuple):
    scene: str
    handheld: bool
    mosaics: np.ndarray
    noise: tuple[float, float]


def clean_burst(seed, size=field.SIZE):
    """Seeds in a row go through all scenes, first from a tripod and then handheld."""
    rng, (turn, kind) = np.random.default_rng([seed, 21]), divmod(seed, len(SCENES))
    scene = SCENES[kind](rng, tuple(FINE * side for side in field.with_margin(size)))
    scene = (scene * between(rng, 0.1, 1) * field.GREY).astype(np.float32)
    scene = cv2.GaussianBlur(scene, (0, 0), FINE * between(rng, 0.45, 1.2))
    scene, shake = cv2.blur(scene, (FINE, FINE)), between(rng, 0.5, 8) * (turn % 2)
    frames = []
    for _ in range(rng.choice([2, 4, 8])):
        corner = FINE * (field.MARGIN + (shake * rng.normal(size=2)).clip(-30, 30))
        to_scene = np.column_stack([FINE * np.eye(2), corner])
        frames.append(cv2.warpAffine(scene, to_scene, size[::-1], flags=cv2.WARP_INVERSE_MAP | 1))
    noise = field.phone_noise(between(rng, 50, 3200))
    return CleanBurst(SCENES[kind].__name__, shake > 0, field.mosaics(np.stack(frames)), noise)


def cost_of_repair(burst):
    """The faults that are claimed, and the dB that the merge loses by their repair."""
    frames = field.linear(field.expose(burst.mosaics, burst.noise))
    repaired = frames.clone()
    faults, added = repair_frames(repaired, [1] * len(frames), field.METADATA)
    if repaired.equal(frames):
        return faults, 0.0
    merge, (shot, read) = hp.HDRPlus.from_preset("adaptive").requires_grad_(False), burst.noise
    results = merge(frames, burst.noise), merge(repaired, (shot, read + float(added[0])))
    before, after = (psnr(each, field.planes(burst.mosaics[0]).clamp(max=1)) for each in results)
    return faults, before - after
