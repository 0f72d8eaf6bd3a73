"""Handheld Bayer bursts whose truth has all three colours, and files in SyntheticBurst's layout.

Nothing here uses torch_hdrplus, so no change to the package can change the cases.
"""

from typing import NamedTuple

import cv2
import numpy as np

# Underexposed, and not white-balanced.
SENSOR_RESPONSE = 0.35 * np.float32([0.5, 1.0, 0.6])
BORDER = 16


class ColourCase(NamedTuple):
    """`frames` are `(N, rows, columns)` RGGB mosaics, and `truth` is `(3, ...)` like the first."""

    frames: np.ndarray
    noise: tuple[float, float]
    truth: np.ndarray


def decoded(photo):
    x = photo.astype(np.float32) / 255
    return np.where(x <= 0.04045, x / 12.92, ((x + 0.055) / 1.055) ** 2.4)


def zone_plate(side, finest=0.25):
    """Grey rings as sRGB, which narrow to `finest` cycles a pixel at the middle of each edge."""
    y, x = np.mgrid[:side, :side] - side / 2
    light = 0.45 + 0.35 * np.cos(2 * np.pi * finest * (y * y + x * x) / side)
    return np.uint8(255 * light ** (1 / 2.2))[..., None].repeat(3, 2)


def mosaic_of(rgb):
    mosaic = rgb[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = rgb[::2, ::2, 0], rgb[1::2, 1::2, 2]
    return mosaic


def colour_burst(photo, scale, iso, seed, count=8, shake=3.0, mover=96):
    """Shake, roll, and a square of `mover` pixels that crosses. A `shake` of 0 is a tripod."""
    rng, scene = np.random.default_rng(seed), decoded(photo) * SENSOR_RESPONSE
    unit = np.lcm(4, 2 * scale)
    height, width = (side // unit * unit for side in scene.shape[:2])
    scene, patch, frames = scene[:height, :width], scene[:mover, :mover][::-1].copy(), []
    shot, read = 3.24e-4 * iso / 100, 5.4e-7 * (iso / 100) ** 2
    for index in range(count):
        moves = shake * (index > 0)
        warp = cv2.getRotationMatrix2D((width / 2, height / 2), rng.normal() * 0.04 * moves, 1)
        warp[:, 2] += rng.normal(size=2) * moves * scale
        view = cv2.warpAffine(
            scene, warp, (width, height), None, cv2.INTER_LANCZOS4, cv2.BORDER_REFLECT
        )
        place = view[height // 3 + 3 * index :, width // 4 + 11 * index :][:mover, :mover]
        place[:] = patch[: place.shape[0], : place.shape[1]]
        view = view.clip(0)
        if index == 0:
            truth = view
        x = mosaic_of(view.reshape(height // scale, scale, width // scale, scale, 3).mean((1, 3)))
        frames.append(x + np.sqrt(shot * x + read) * rng.standard_normal(x.shape, np.float32))
    return ColourCase(np.float32(frames), (shot, read), truth.transpose(2, 0, 1))


def colour_score(result, truth, border=BORDER):
    """PSNR in sRGB after the white balance, without a border."""

    def srgb(rgb):
        x = (np.asarray(rgb) / SENSOR_RESPONSE[:, None, None]).clip(0, 1)
        x = x[:, border : x.shape[1] - border, border : x.shape[2] - border]
        return np.where(x < 0.0031308, 12.92 * x, 1.055 * x ** (1 / 2.4) - 0.055)

    return float(-10 * np.log10(np.mean((srgb(result) - srgb(truth)) ** 2)))


def write_synthetic_burst(root, number, photo, seed, side=384, count=14, shot=None):
    """One burst by the recipe of Bhat et al. (2021), from the middle of a photograph."""
    rng, margin = np.random.default_rng(seed), 24
    full = side + 2 * margin
    top, left = ((length - full) // 2 for length in photo.shape[:2])
    gains = rng.normal(0.8, 0.1) / np.float32([rng.uniform(1.9, 2.4), 1, rng.uniform(1.5, 1.9)])
    scene = np.float32(decoded(photo[top : top + full, left : left + full]) * gains).clip(0, 1)
    shot = shot or np.exp(rng.uniform(np.log(1e-4), np.log(0.012)))
    read = np.exp(2.18 * np.log(shot) + 1.2 + rng.normal(0, 0.26))

    def write(path, pixels):
        path.parent.mkdir(parents=True, exist_ok=True)
        assert cv2.imwrite(str(path), (pixels.clip(0, 1) * 2**14).astype(np.uint16))

    inner = np.s_[margin:-margin, margin:-margin]
    write(root / "gt" / f"{number:04d}" / "im_rgb.png", scene[inner])
    for index in range(count):
        warp = cv2.getRotationMatrix2D((full / 2, full / 2), rng.uniform(-1, 1) * (index > 0), 1)
        warp[:, 2] += rng.uniform(-margin, margin, 2) if index else 1.5
        view = cv2.warpAffine(scene, warp, (full, full))[inner]
        x = mosaic_of(cv2.resize(view, None, fx=0.25, fy=0.25))
        x = np.dstack([x[::2, ::2], x[::2, 1::2], x[1::2, ::2], x[1::2, 1::2]])
        x = x + np.sqrt(shot * x + read) * rng.standard_normal(x.shape)
        write(root / "bursts" / f"{number:04d}" / f"im_raw_{index:02d}.png", x)
