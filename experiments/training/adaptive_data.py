"""The bursts that the adaptive merge is trained and validated on.

They show scikit-image's photographs and procedural scenes, never the pictures of the six
quality cases (chelsea, astronaut, coffee, the video clip).
"""

import math
from typing import NamedTuple

import cv2
import numpy as np
import skimage.data
import torch

from torch_hdrplus.core.srgb import decode_srgb
from torch_hdrplus.learning.synthesis.camera import add_noise, synthetic_burst
from torch_hdrplus.learning.synthesis.scenes import procedural_scene

SIDE = 256  # of a plane: the least that holds all four pyramid levels
FRAME_COUNTS = (8, 4, 8, 2, 8, 12, 6, 8, 3, 8, 24)


class Shot(NamedTuple):
    frames: torch.Tensor
    truth: torch.Tensor
    noise: tuple[float, float]


def photographs() -> list[np.ndarray]:
    left, right, _ = skimage.data.stereo_motorcycle()
    colour = [left, right, left[:, ::-1], skimage.data.rocket(), skimage.data.hubble_deep_field()]
    colour.append(skimage.data.immunohistochemistry())
    grey = [getattr(skimage.data, name)() for name in ("camera", "brick", "grass", "coins")]
    return colour + [np.dstack([image] * 3) for image in grey]


def collage(photos: list[np.ndarray], side: int, rng: np.random.Generator) -> torch.Tensor:
    """Four pieces of photographs, each zoomed and tinted."""
    pieces = []
    for _ in range(4):
        photo = photos[rng.integers(len(photos))]
        cut = min(int(side / 2 * rng.uniform(0.7, 1.3)), *photo.shape[:2])
        top, left = (rng.integers(length - cut + 1) for length in photo.shape[:2])
        piece = np.rot90(photo[top : top + cut, left : left + cut], rng.integers(4)) / 255
        piece = cv2.resize(piece, (side // 2,) * 2, interpolation=cv2.INTER_CUBIC).clip(0, 1)
        tint = np.exp(-rng.exponential(0.3, 3))
        pieces.append(decode_srgb(torch.from_numpy(piece)) * torch.from_numpy(tint))
    rows = [torch.cat(pieces[:2], 1), torch.cat(pieces[2:], 1)]
    return torch.cat(rows).permute(2, 0, 1).float()


def make_shot(index: int, photos: list[np.ndarray], seed: int) -> Shot:
    rng = np.random.default_rng([seed, index])
    layout = {5: "grey", 11: "rgb"}.get(index % 12, "bayer")
    side = SIDE * 2 if layout == "bayer" else SIDE
    extent = side + 96
    scene = collage(photos, extent, rng) if index % 4 else procedural_scene(extent, extent, rng)
    # One in five has deep shadows beside highlights that clip.
    harsh = index % 5 == 2
    scene = scene.clamp(min=0) ** (2.0 if harsh else 1.0)
    # Half are calm handheld shots; the others have depth, and much that moves.
    busy = rng.random() < 0.5
    clean = synthetic_burst(
        scene,
        size=(side, side),
        frames=FRAME_COUNTS[index % len(FRAME_COUNTS)],
        noise=(0.0, 0.0),
        layout=layout,
        exposure=math.exp(rng.uniform(math.log(0.15), math.log(0.9))),
        shake=rng.uniform(1, 10),
        roll=rng.uniform(0, 0.4),
        parallax=rng.uniform(1, 4) if busy else rng.uniform(0, 0.5),
        objects=int(rng.integers(2, 7) if busy else rng.integers(2)),
        speed=rng.uniform(2, 20),
        seed=rng,
    ).burst.frames
    for frame in clean[1:]:
        if busy and rng.random() < 0.3:
            blurred = [
                cv2.GaussianBlur(p.numpy(), (3, 3), *rng.uniform(0.2, 0.6, 1)) for p in frame
            ]
            frame.copy_(torch.from_numpy(np.stack(blurred)) * rng.normal(1, 0.01))
        if rng.random() < 0.03:
            frame.copy_(frame.flip(-1, -2))  # as good as a frame of another scene
    clean *= 4 if harsh else 1
    gain = 0.5 * 128 ** ((index * 0.618034) % 1)  # ISO 50 to 6400, evenly spread
    noise = 3.24e-4 * gain, math.exp(rng.uniform(math.log(2e-7), math.log(2e-6))) * gain**2
    return Shot(add_noise(clean, noise, rng).clamp(max=1), clean[0].clamp(max=1), noise)


def make_shots(count: int, seed: int) -> list[Shot]:
    photos = photographs()
    return [make_shot(index, photos, seed) for index in range(count)]


def make_night_shots(count: int, seed: int) -> list[Shot]:
    """Stars that drift over a glowing sky. Most are barely above the noise of one frame."""
    shots = []
    for index in range(count):
        rng, side = np.random.default_rng([seed, index, 1]), 2 * SIDE + 96
        gain, sky = 2 * 16 ** (index / count), rng.uniform(0.005, 0.06)
        noise, width = (3.24e-4 * gain, 5.4e-7 * gain**2), rng.uniform(0.8, 1.5)
        faintest = 1.5 * math.sqrt(noise[0] * sky + noise[1]) * 2 * math.pi * width**2
        stars, number = np.zeros((side, side, 3), np.float32), int(rng.integers(200, 900))
        light = faintest * (1 + rng.pareto(1.2, (number, 1))) * rng.uniform(0.7, 1.3, (number, 3))
        stars[tuple(rng.integers(side, size=(2, number)))] = light
        scene = torch.from_numpy(cv2.GaussianBlur(stars, (0, 0), width) + sky).permute(2, 0, 1)
        still = {"roll": 0.05, "parallax": 0, "objects": 0, "exposure": 1.0, "noise": (0.0, 0.0)}
        clean = synthetic_burst(scene, size=(2 * SIDE,) * 2, seed=rng, **still).burst.frames
        shots.append(Shot(add_noise(clean, noise, rng).clamp(max=1), clean[0], noise))
    return shots
