"""Handheld bursts of photographs, whose truth has every colour at the size of the result."""

from typing import NamedTuple

import cv2
import numpy as np
import torch

import torch_hdrplus as hp
from torch_hdrplus.core.srgb import decode_srgb
from torch_hdrplus.learning.synthesis.camera import add_noise
from torch_hdrplus.learning.synthesis.seeds import log_uniform
from torch_hdrplus.resolving.interface import checked_layout, whole_burst
from torch_hdrplus.resolving.observations import Piece

_LINEAR = decode_srgb(torch.arange(256) / 255).numpy()
_COUNTS = (1, 2, 3, 4, 6, 8, 8, 8, 8, 8, 8, 8, 12)


class Shot(NamedTuple):
    """`truth` is in the camera's colours, and `white` is the colour of white in them."""

    frames: torch.Tensor
    noise: tuple[float, float]
    truth: torch.Tensor
    white: torch.Tensor


def make_shot(
    photos: list[np.ndarray], scale: int, side: int, rng: np.random.Generator, steady: bool = False
) -> Shot:
    """A burst of a sensor with `side` x `side` pixels. Some at scale 2 are RGB or grey.

    A `steady` one has six sharp frames or more, of a rigid scene in good light.
    """
    # A real scene has detail beyond the sensor's pixels, whatever the scale of the result.
    fine = 2 if scale == 2 or rng.random() < 0.4 else 1
    planes = 4 if scale == 1 else rng.choice([4, 3, 1], p=[0.8, 0.13, 0.07])
    white = np.float32([rng.uniform(0.4, 0.7), 1, rng.uniform(0.4, 0.8)])
    white *= log_uniform(rng, 0.2, 0.8) if rng.random() < 0.75 else rng.uniform(1.2, 6)
    # A camera sees duller colours than sRGB shows.
    dulled = np.eye(3) + rng.uniform(0, 0.4) * rng.integers(2) * (1 / 3 - np.eye(3))
    views = _film(photos, side * fine, fine, rng, steady) @ np.float32(dulled * white)
    if planes == 1:
        views, white = views.mean(-1, keepdims=True), white.mean(keepdims=True)
    views = torch.from_numpy(views).movedim(-1, 1).clamp(min=0)

    seen = torch.nn.functional.avg_pool2d(views, fine)
    truth = views[0] if fine == scale else seen[0]
    if planes == 4:
        seen = hp.pack(seen, "RGGB")[:, [0, 1, 1, 2], [0, 1, 2, 3]]
    gain = log_uniform(rng, 0.1, 4 if steady else 80) if rng.random() < 0.95 else 1e-3  # ISO / 100
    noise = 3.24e-4 * gain, 5.4e-7 * gain**2
    frames = add_noise(seen.contiguous(), noise, rng).clamp(max=1)
    return Shot(frames, noise, truth.clamp(max=1), torch.from_numpy(white).clamp(max=1))


def whole_of(model: hp.HDRPlus, frames: torch.Tensor, noise, scale: int) -> Piece:
    """What `super_resolve` solves, for RGGB frames."""
    inputs, _ = model._check(frames, noise, 0, None, None, None, None, None)
    calibration = model._calibrate(inputs)
    merged = model._merge(inputs, calibration).planes
    inputs = inputs if calibration is None else calibration.applied_to(inputs)
    return whole_burst(inputs, merged, checked_layout(merged.shape[1], "RGGB", scale))


def _film(
    photos: list[np.ndarray], side: int, fine: int, rng: np.random.Generator, steady: bool
) -> np.ndarray:
    """`(N, side, side, 3)` linear views of a shaken scene, which things may cross."""
    shake = fine * rng.choice([0, 0.3, 3, 3, 3, 3, 3, 3, 3, 6])
    bending = shake * rng.choice([0, 0, 0.05, 0.15]) * (not steady)
    margin = 16 * fine
    scene = _piece_of(photos, side + 2 * margin, rng)
    if rng.random() < 0.2:
        scene = _with_fine_pattern(scene, fine, rng)
    unsteady = rng.random() < 0.25 and not steady
    movers = [_Mover(photos, side, fine, rng) for _ in range(rng.choice([0, 0, 0, 1, 1, 2]))]
    y, x = np.mgrid[:side, :side].astype(np.float32)
    views = []
    for time in range(max(rng.choice(_COUNTS), 6 * steady)):
        moved = float(time > 0)
        roll, (dy, dx) = (
            moved * shake / fine * 8e-4 * rng.normal(),
            moved * shake * rng.normal(size=2),
        )
        knots = moved * bending * rng.normal(size=(3, 3, 2))
        bend = cv2.resize(knots, (side, side), interpolation=cv2.INTER_CUBIC)
        rows = np.float32(y + dy + roll * (x - side / 2) + bend[..., 0])
        columns = np.float32(x + dx - roll * (y - side / 2) + bend[..., 1])
        view = _look_up(scene, rows + margin, columns + margin)
        for mover in movers:
            view = mover.painted_on(view, rows, columns, time)
        if unsteady and time:  # The hand blurs some frames, and the light changes a little.
            blur = fine * log_uniform(rng, 0.1, 1), fine * log_uniform(rng, 0.1, 1)
            view = cv2.GaussianBlur(view, None, blur[0], sigmaY=blur[1]) * float(
                rng.normal(1, 0.005)
            )
        views.append(view)
    return np.stack(views)


def _piece_of(photos: list[np.ndarray], side: int, rng: np.random.Generator) -> np.ndarray:
    photo = np.rot90(photos[rng.integers(len(photos))], rng.integers(4))
    cut = min(round(side * rng.choice([1, 1, 1, 1.5])), *photo.shape[:2])
    top, left = (rng.integers(length - cut + 1) for length in photo.shape[:2])
    piece = _LINEAR[photo[top : top + cut, left : left + cut]]
    piece = cv2.resize(piece, (side, side), interpolation=cv2.INTER_AREA)
    # The photographs were made smaller, and so are sharper than what most lenses give.
    return piece if rng.random() < 0.85 else cv2.GaussianBlur(piece, None, rng.uniform(0.4, 1.2))


def _with_fine_pattern(scene: np.ndarray, fine: int, rng: np.random.Generator) -> np.ndarray:
    """A patch of stripes or of a weave that is near the sensor's limit, and so makes moiré."""
    side = len(scene)
    y, x = np.mgrid[:side, :side] - side * rng.uniform(0.35, 0.65, (2, 1, 1))
    down, across = rng.uniform(0.3, 0.48 if fine == 1 else 0.62, 2) / fine
    down *= rng.choice([1, -1, rng.uniform(-0.4, 0.4)])
    phase = down * y + across * x + rng.normal() * 0.04 / fine * (x * x + y * y) / side
    wave = np.cos(2 * np.pi * phase)
    if rng.random() < 0.3:
        wave = (wave + np.cos(2 * np.pi * (across * y - down * x))) / 2
    inside = np.clip((side * rng.uniform(0.15, 0.4) - np.hypot(y, x)) / 3, 0, 1)[..., None]
    cloth = cv2.GaussianBlur(scene, None, log_uniform(rng, 0.5, 20)) * 0.6 + 0.02
    patterned = cloth * (1 + rng.uniform(0.2, 0.9) * np.rot90(wave, rng.integers(2))[..., None])
    return np.float32(scene + inside * (patterned - scene))


def _look_up(image: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return cv2.remap(image, columns, rows, cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REFLECT)


class _Mover:
    """A rounded cut-out of another photograph, which slides and turns in front of the scene."""

    def __init__(self, photos, side: int, fine: int, rng: np.random.Generator) -> None:
        self.radius = side * rng.uniform(0.1, 0.3)
        self.texture = _piece_of(photos, int(2 * self.radius) + 8, rng)
        self.start = side * rng.uniform(0.2, 0.8, 2)
        self.velocity = fine * log_uniform(rng, 0.5, 12) * rng.normal(size=2)
        self.spin = rng.choice([0, 0.03]) * rng.normal()

    def painted_on(self, view, rows, columns, time: int) -> np.ndarray:
        y, x = self.start + time * self.velocity
        turned = (columns - x + 1j * (rows - y)) * np.exp(1j * self.spin * time)
        v, u = np.float32(turned.imag), np.float32(turned.real)
        near = cv2.boundingRect(np.uint8(np.maximum(abs(u), abs(v)) < self.radius))
        if near[2]:
            box = np.s_[near[1] : near[1] + near[3], near[0] : near[0] + near[2]]
            u, v, middle = u[box], v[box], len(self.texture) // 2
            alpha = np.clip(self.radius - (u**6 + v**6) ** (1 / 6), 0, 1)[..., None]
            view[box] += alpha * (_look_up(self.texture, v + middle, u + middle) - view[box])
        return view
