"""The bursts of finished pictures that the adaptive merge's margins are chosen on."""

import math
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np
import torch

from experiments.training.adaptive_data import collage, photographs
from tests.support.finished import finished_burst, random_camera
from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.sensor.noise.estimation import estimate_file_noise

SIDE = 320
FRAME_COUNTS = (8, 2, 8, 4, 3, 8, 12)


class FinishedShot(NamedTuple):
    frames: torch.Tensor
    truths: torch.Tensor
    noise: torch.Tensor


def finished_shots(count: int, seed: int) -> list[FinishedShot]:
    """A third each from a tripod, calmly handheld and full of motion. The noise is the reader's."""
    photos, shots = photographs(), []
    for index in range(count):
        rng = np.random.default_rng([seed, index, 2])

        def scene_of(extent: int, rng=rng) -> np.ndarray:
            return collage(photos, extent, rng).clamp(min=0).numpy()

        shots.append(finished_shot(scene_of, index, SIDE, rng, draws=16))
    return shots


def finished_shot(
    scene_of: Callable[[int], np.ndarray],
    index: int,
    side: int,
    rng: np.random.Generator,
    draws: int,
) -> FinishedShot:
    """`scene_of` gives a linear `(3, extent, extent)` scene. `index` sets ISO and motion."""
    camera, gain = random_camera(rng), 2 * 32 ** ((index * 0.618034) % 1)
    motion = (
        {"shake": 0, "roll": 0, "parallax": 0, "objects": index % 2},
        {"shake": rng.uniform(1, 8), "roll": 0.2, "parallax": 0.3, "objects": 1},
        {"shake": rng.uniform(1, 8), "roll": 0.3, "parallax": 2, "objects": 4},
    )[index % 3]
    # No lens is as sharp as a reduced photograph, and few scenes are lit as evenly.
    scene = scene_of(side * camera.reduction + 96)
    blur, contrast = rng.uniform(0.4, 1.2), rng.uniform(1, 2.2)
    scene = np.stack([cv2.GaussianBlur(plane, (0, 0), blur) for plane in scene]) ** contrast
    frames, truths = finished_burst(
        torch.from_numpy(scene),
        camera,
        (8e-5 * gain, math.exp(rng.uniform(math.log(5e-8), math.log(1e-6))) * gain**2),
        side,
        rng,
        draws=draws,
        frames=FRAME_COUNTS[index % len(FRAME_COUNTS)],
        exposure=math.exp(rng.uniform(math.log(0.3), 0)),
        **motion,
    )
    noise, _ = estimate_file_noise(frames, 0, Metadata(pattern=None, developed=True))
    assert noise is not None
    return FinishedShot(frames, truths, noise)
