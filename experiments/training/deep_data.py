"""The bursts that the preset `deep` is trained and validated on.

A scene is a stack of photographs, each with a motion of its own, so near layers hide far ones.
"""

import math

import cv2
import numpy as np
import torch

from experiments.training.deep_noise import Shot, expose
from experiments.training.sources import Sources
from torch_hdrplus.core.srgb import decode_srgb, encode_srgb
from torch_hdrplus.learning.synthesis.scenes import procedural_scene
from torch_hdrplus.learning.synthesis.seeds import log_uniform

FRAME_COUNTS = (1, 2, 3, 4, 5, 5, 6, 8, 8, 8, 8, 8, 8, 9, 12, 16, 32)
_MARGIN = 48  # pixels of the sensor
_LINEAR = decode_srgb(torch.arange(256) / 255).numpy()


def make_shot(
    sources: Sources,
    planes: int,
    side: int,
    rng: np.random.Generator,
    draw: int = 0,
    count: int | None = None,
    light: np.ndarray | None = None,
) -> Shot:
    """A burst of 1, 3 or 4 planes from `side` by `side` pixels. Frame 0 is the reference.

    `count` is the number of frames, and `light` scales the red, green and blue that are seen.
    """
    kind = rng.choice(["tripod", "handheld", "video"], p=[0.15, 0.4, 0.45])
    finished = planes != 4 and rng.random() < 0.6
    count = count or int(rng.choice(FRAME_COUNTS))
    times = np.roll(np.arange(count), -(first := rng.integers(count))) - first
    # Long bursts are shot faster, or the scene would leave the frame.
    pictures = _film(sources.photos, side, times * min(8 / count, 1), kind, rng)
    return shot_of(pictures, planes, finished, sources, rng, draw, light)


def clip_shot(
    sources: Sources, planes: int, side: int, rng: np.random.Generator, draw: int = 0
) -> Shot:
    """A burst with the real motion of a clip, seen by a camera that moves too."""
    clip, count = sources.clips[rng.integers(len(sources.clips))], rng.choice([3, 5, 5, 7, 8, 8, 9])
    extent, stride = min(side + 2 * _MARGIN, clip.shape[1]), rng.choice([1, 1, 2, 3])

    def some_part() -> np.ndarray:
        spans = zip(clip.shape, (count * stride, extent, extent), strict=False)
        return clip[tuple(slice(at := rng.integers(n - m + 1), at + m) for n, m in spans)][::stride]

    def movement(part: np.ndarray) -> float:
        return np.abs(np.diff(part[:, ::8, ::8].astype(np.int16), axis=0)).mean()

    part = max((some_part() for _ in range(3)), key=movement)
    part = np.rot90(
        part[:: rng.choice([-1, 1]), :, :: rng.choice([-1, 1])], rng.integers(4), (1, 2)
    )
    if rng.random() < 0.3:
        part = part[..., rng.permutation(3)]
    order = np.roll(np.arange(count), -(first := rng.integers(count)))
    scene = _LINEAR[part[order]]
    if rng.random() < 0.5:
        # The clips are soft. This gives them fine detail, which moves as they do.
        scene = np.stack([x + 1.5 * (x - cv2.GaussianBlur(x, (0, 0), 1.2)) for x in scene]).clip(0)
    pictures = _film(sources.photos, side, order - first, "video", rng, scene)
    return shot_of(pictures, planes, False, sources, rng, draw)


def shot_of(
    pictures: np.ndarray,
    planes: int,
    finished: bool,
    sources: Sources,
    rng: np.random.Generator,
    draw: int,
    light: np.ndarray | None = None,
    cleaner: bool = False,
) -> Shot:
    """What a sensor records of `(N, rows, columns, 3)` linear pictures."""
    clean = torch.from_numpy(pictures).permute(0, 3, 1, 2).clamp(min=0)
    if finished:
        clean = encode_srgb(clean.clamp(max=1))
    else:
        clean = torch.einsum("ck,nkyx->ncyx", _sensor_response(rng), clean)
    if light is not None:
        clean = clean * torch.from_numpy(light).float()[:, None, None]
    if planes == 4:
        sites = (0, 0, 0), (1, 0, 1), (1, 1, 0), (2, 1, 1)
        clean = torch.stack([clean[:, c, y::2, x::2] for c, y, x in sites], 1)
    elif planes == 1:
        clean = clean.mean(1, keepdim=True)
    return expose(clean.contiguous(), finished, sources.darks, rng, draw, cleaner)


def _film(
    photos: list[np.ndarray],
    side: int,
    times: np.ndarray,
    kind: str,
    rng: np.random.Generator,
    clip: np.ndarray | None = None,
) -> np.ndarray:
    """`(N, side, side, 3)` linear pictures of one scene, whose background may be a clip."""
    extent = side + 2 * _MARGIN
    camera = _camera_path(times, side, kind, rng)
    back = texture(photos, extent, rng) if clip is None else clip
    depth = {"tripod": 0.0, "handheld": 0.3, "video": 1.5}[kind] * rng.random() ** 2
    layers = [(back, camera + _deformation(times, depth, 4, rng))]
    for _ in range(
        rng.integers(3 if kind == "video" else 2) if clip is None else rng.random() < 0.2
    ):
        near = np.dstack([texture(photos, extent, rng), _outline(extent, rng)])
        drift = times[:, None, None, None] * rng.normal(size=2) * log_uniform(rng, 0.3, 14)
        bends = _deformation(times, rng.choice([0, 0.5, 2.5]) * rng.random(), 8, rng)
        layers.append((near, camera + drift + bends))

    blur = (kind != "tripod" and rng.random() < 0.5) * log_uniform(rng, 0.2, 1.2)
    flicker = (rng.random() < 0.3) * 0.015
    grid = np.dstack(np.meshgrid(*[np.arange(side, dtype=np.float32) + _MARGIN] * 2))
    pictures = []
    for index in range(len(times)):
        picture = None
        for layer, motion in layers:
            image = layer[index] if layer.ndim == 4 else layer
            field = cv2.resize(motion[index].astype(np.float32), (side, side), None, 0, 0, 2)
            seen = cv2.remap(image, grid + field, None, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT)
            if picture is None:
                picture = seen
            else:
                picture += seen[..., 3:].clip(0, 1) * (seen[..., :3] - picture)
        if blur:
            picture = cv2.filter2D(picture, -1, _streak(blur * rng.exponential(), rng))
        pictures.append(picture * np.float32(1 + flicker * rng.normal()))
    if len(times) > 2 and rng.random() < 0.04:
        pictures[-1] = pictures[-1][::-1, ::-1]  # as good as a frame of another scene
    return np.stack(pictures)


def texture(photos: list[np.ndarray], extent: int, rng: np.random.Generator) -> np.ndarray:
    """A square of a photograph or a generated scene, turned, zoomed and in linear light."""
    if rng.random() < 0.04:
        return procedural_scene(extent, extent, rng).permute(1, 2, 0).contiguous().numpy()
    photo = np.rot90(photos[rng.integers(len(photos))], rng.integers(4))
    photo = photo[:, :: rng.choice([-1, 1])]
    if rng.random() < 0.15:
        photo = photo[..., rng.permutation(3)]
    # The photographs were made smaller, and so are sharper than what a lens gives.
    zoom = 1.0 if rng.random() < 0.45 else log_uniform(rng, 0.85, 2.2)
    cut = min(round(extent / zoom), *photo.shape[:2])
    top, left = (rng.integers(length - cut + 1) for length in photo.shape[:2])
    piece = photo[top : top + cut, left : left + cut]
    piece = _LINEAR[piece] if piece.dtype == np.uint8 else np.ascontiguousarray(piece)
    piece = cv2.resize(piece, (extent, extent), interpolation=cv2.INTER_CUBIC).clip(0, None)
    if rng.random() < 0.15:
        piece = 3 * piece**1.6  # deep shadows beside highlights that clip
    if rng.random() < 0.06:
        piece = piece * np.float32(log_uniform(rng, 0.02, 0.5)) + _stars(extent, rng)
    return piece


def _stars(extent: int, rng: np.random.Generator) -> np.ndarray:
    points, count = np.zeros((extent, extent, 3), np.float32), int(rng.integers(100, 900))
    light = 0.3 * (1 + rng.pareto(1.2, (count, 1))) * rng.uniform(0.7, 1.3, (count, 3))
    points[tuple(rng.integers(extent, size=(2, count)))] = light
    return cv2.GaussianBlur(points, (0, 0), rng.uniform(0.7, 1.5))


def _outline(extent: int, rng: np.random.Generator) -> np.ndarray:
    """The opacity of a near layer: a few blobs, which may be ragged or as long as poles."""
    rows, columns = rng.integers(3, 10, 2)
    field = sum(
        strength * cv2.resize(rng.standard_normal(shape, np.float32), (extent,) * 2, None, 0, 0, 2)
        for shape, strength in (((rows, columns), 1), ((5 * rows, 5 * columns), rng.random() / 4))
    )
    field -= np.quantile(field[::8, ::8], rng.uniform(0.65, 0.95))
    slope = np.hypot(*np.gradient(field)) + 1e-6
    return (0.5 + field / slope / np.float32(log_uniform(rng, 1, 4))).clip(0, 1)


def _camera_path(times: np.ndarray, side: int, kind: str, rng: np.random.Generator) -> np.ndarray:
    """`(N, 16, 16, 2)` (dx, dy) across each frame."""
    count = len(times)
    if kind == "tripod":
        return np.zeros((count, 16, 16, 2))
    shake = log_uniform(rng, 0.5, 12 if kind == "handheld" else 3)
    shifts = shake * rng.normal(size=(count, 2))
    zooms, rolls = np.zeros(count), rng.uniform(0, 0.006) * rng.normal(size=count)
    if kind == "video":
        shifts += times[:, None] * rng.normal(size=2) * rng.uniform(0, 7)
        zooms, rolls = times * rng.normal() * 0.006, rolls + times * rng.normal() * 0.002
    if rng.random() < 0.5:  # The reference is then not resampled, and the sharpest.
        shifts, rolls = shifts - shifts[0], rolls - rolls[0]
    x, y = np.meshgrid(*[(np.arange(16) - 7.5) * side / 16] * 2)
    spread = zooms[:, None, None, None] * np.dstack([x, y])
    return shifts[:, None, None] + spread + rolls[:, None, None, None] * np.dstack([-y, x])


def _deformation(
    times: np.ndarray, speed: float, knots: int, rng: np.random.Generator
) -> np.ndarray:
    """A smooth `(N, 16, 16, 2)` motion that grows with time, and turns."""
    velocity, turn = (
        cv2.resize(rng.normal(size=(knots, knots, 2)), (16, 16), interpolation=cv2.INTER_CUBIC)
        for _ in range(2)
    )
    times = times[:, None, None, None]
    return speed * (times * velocity + np.sin(times) * turn / 2)


def _streak(length: float, rng: np.random.Generator) -> np.ndarray:
    """The kernel of a blur along one direction, with this deviation in pixels."""
    angle, (x, y) = rng.uniform(0, math.pi), np.meshgrid(*[np.arange(-4, 5)] * 2)
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    kernel = np.exp(-(along**2) / (2 * min(length, 2.5) ** 2 + 0.2) - across**2 / 0.3)
    return (kernel / kernel.sum()).astype(np.float32)


def _sensor_response(rng: np.random.Generator) -> torch.Tensor:
    """From linear sRGB to a camera's three colours, with the exposure."""
    crosstalk = np.array([[0.66, 0.28, 0.06], [0.11, 0.74, 0.15], [0.03, 0.30, 0.67]])
    share = max(rng.uniform(-0.5, 1), 0)
    gains = np.array([rng.uniform(1.2, 2.6), 1, rng.uniform(1.2, 2.4)])
    response = (share * crosstalk + (1 - share) * np.eye(3)) / gains[:, None]
    return torch.from_numpy(log_uniform(rng, 0.08, 1.3) * response).float()
