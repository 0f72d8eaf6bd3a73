"""Bursts of finished pictures, whose noise has been through what a camera does to it."""

from typing import NamedTuple

import cv2
import numpy as np
import torch

from torch_hdrplus.core.srgb import decode_srgb, encode_srgb
from torch_hdrplus.learning.synthesis.camera import add_noise, synthetic_burst

_DEMOSAICS = (cv2.COLOR_BayerRG2RGB, cv2.COLOR_BayerRG2RGB_EA)


class Camera(NamedTuple):
    """How a camera develops its pictures. Blurs are in pixels, and 0 leaves a step out.

    `pattern` is the deviation of the sensor's fixed offsets, over that of its read noise.
    """

    demosaic: int = 1
    saturation: float = 1.5
    contrast: float = 0.6
    chroma_blur: float = 1.0
    smoothing: float = 0.0
    sharpening: float = 0.5
    reduction: int = 1
    quality: int | None = 92
    pattern: float = 0.0


def random_camera(rng):
    def maybe(low, high):
        return float(rng.uniform(low, high) * (rng.random() < 0.6))

    return Camera(
        demosaic=int(rng.integers(2)),
        saturation=rng.uniform(1.1, 1.9),
        contrast=rng.uniform(0, 1),
        chroma_blur=maybe(0.6, 2.5),
        smoothing=maybe(0.01, 0.06),
        sharpening=maybe(0.3, 1.2),
        reduction=int(rng.choice([1, 1, 2])),
        quality=[None, 96, 90, 80][rng.integers(4)],
        pattern=rng.uniform(0, 1),
    )


def develop(planes, gains, camera):
    """`(4, H, W)` RGGB planes to 8-bit sRGB of `(rows, columns, 3)`."""
    mosaic = torch.nn.functional.pixel_shuffle((planes * gains)[None], 2)[0, 0].clamp(0, 1)
    bgr = cv2.cvtColor((mosaic * 65535).numpy().astype(np.uint16), _DEMOSAICS[camera.demosaic])
    light = bgr[..., ::-1] / np.float32(65535)
    grey = light.mean(-1, keepdims=True)
    light = (grey + np.float32(camera.saturation) * (light - grey)).clip(0, 1)
    x = encode_srgb(torch.from_numpy(light)).numpy()
    x = cv2.cvtColor(
        x + np.float32(camera.contrast) * (x * x * (3 - 2 * x) - x), cv2.COLOR_RGB2YCrCb
    )
    if camera.chroma_blur:
        x[..., 1:] = cv2.GaussianBlur(x[..., 1:], (0, 0), camera.chroma_blur)
    if camera.smoothing:  # It spares the noise beside edges, as a camera's denoiser does.
        x[..., 0] = cv2.bilateralFilter(x[..., 0].copy(), 5, camera.smoothing, 1.5)
    x[..., 0] += camera.sharpening * (x[..., 0] - cv2.GaussianBlur(x[..., 0], (0, 0), 1.0))
    scale = 1 / camera.reduction
    x = cv2.resize(
        cv2.cvtColor(x, cv2.COLOR_YCrCb2BGR), None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA
    )
    picture = np.rint(255 * x.clip(0, 1)).astype(np.uint8)
    if camera.quality:
        stored = cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, camera.quality])[1]
        picture = cv2.imdecode(stored, cv2.IMREAD_COLOR)
    return picture[..., ::-1].copy()


def finished_burst(scene, camera, noise, side, rng, draws=16, **settings):
    """Linear `(N, 3, side, side)` frames, and two truths of the first.

    Developing is not linear, so a truth is the mean of many more pictures of that view, as it is
    for a real camera. `settings` are those of `synthetic_burst`.
    """
    size = (side * camera.reduction,) * 2
    burst = synthetic_burst(scene, size=size, noise=(0.0, 0.0), seed=rng, **settings).burst
    gains = torch.tensor(burst.metadata.white_balance)[[0, 1, 1, 2], None, None]

    offsets = torch.from_numpy(rng.standard_normal(burst.frames.shape[1:], np.float32))
    offsets *= camera.pattern * noise[1] ** 0.5

    def pictures(clean):
        raw = add_noise(clean, noise, rng) + offsets
        stack = np.stack([develop(each, gains, camera) for each in raw])
        return decode_srgb(torch.from_numpy(stack / np.float32(255)).permute(0, 3, 1, 2))

    truths = pictures(burst.frames[:1].expand(draws, -1, -1, -1)).unflatten(0, (2, -1)).mean(1)
    return pictures(burst.frames).contiguous(), truths


def shared_error(merged, truths):
    """The squared error in sRGB. The truths' own noise drops out of the product of two errors."""
    first, second = encode_srgb(merged.clamp(0, 1)) - encode_srgb(truths)
    return (first * second).mean()


def score(merged, truths):
    return -10 * shared_error(merged, truths).log10().item()
