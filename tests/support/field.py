"""Bursts from imperfect cameras and of hard scenes, each with its truth. Sizes are the sensor's."""

import functools

import cv2
import numpy as np
import skimage.data
import torch

import torch_hdrplus as hp
from tests.support.camera import XYZ_FROM_SRGB, write_camera_file

SIZE, MARGIN = (256, 384), 32
GREY = np.float32([0.5, 1.0, 0.6])  # The sensor's response to a neutral surface.
METADATA = hp.Metadata(white_balance=tuple(1 / GREY))
PHONE, LARGE_SENSOR = (64, 1023), (512, 16383)  # Black and white.


def phone_noise(iso):
    return 3.24e-4 * iso / 100, 5.4e-7 * (iso / 100) ** 2


def with_margin(size):
    return size[0] + 2 * MARGIN, size[1] + 2 * MARGIN


@functools.cache
def photo(name="chelsea", size=SIZE):
    """An underexposed scene with a margin, mirrored until it fills the size. Do not change it."""
    light = (getattr(skimage.data, name)() / np.float32(255)) ** 2.2 * 0.35 * GREY
    rows, columns = with_margin(size)
    return np.pad(light, ((0, rows), (0, columns), (0, 0)), "reflect")[:rows, :columns]


def views(scene, count=8, shake=6.0):
    """`(N, rows, columns, 3)` of a scene that has a margin. A shake of 0 is a tripod."""
    rng, size = np.random.default_rng(1), np.subtract(scene.shape[1::-1], 2 * MARGIN).tolist()
    moves = [rng.normal(size=2) * shake * (index > 0) - MARGIN for index in range(count)]
    warps = (np.column_stack([np.eye(2), move]) for move in moves)
    scene = scene.astype(np.float32)
    return np.stack([cv2.warpAffine(scene, w, size, flags=cv2.INTER_CUBIC) for w in warps]).clip(0)


def mosaics(pictures):
    samples = pictures[..., 1].copy()
    samples[..., ::2, ::2] = pictures[..., ::2, ::2, 0]
    samples[..., 1::2, 1::2] = pictures[..., 1::2, 1::2, 2]
    return samples


def planes(samples):
    return hp.pack(torch.from_numpy(np.asarray(samples, np.float32)), "RGGB")


def expose(clean, noise, offset=0, levels=PHONE, seed=0):
    """Sensor numbers. `offset` is a signal that the sensor adds."""
    (black, white), rng = levels, np.random.default_rng(seed)
    spread = np.sqrt(noise[0] * clean + noise[1])
    values = clean + spread * rng.standard_normal(clean.shape, np.float32) + offset
    return np.rint(values * (white - black) + black).clip(0, white).astype(np.uint16)


def linear(numbers, levels=PHONE):
    return (planes(numbers) - levels[0]) / (levels[1] - levels[0])


def write(folder, numbers, noise, levels=PHONE, seconds=0.01, iso=800, **tags):
    """A folder of DNG files. `seconds` may be one for each."""
    folder.mkdir(parents=True, exist_ok=True)
    tags = {
        "BlackLevel": levels[0], "WhiteLevel": levels[1], "NoiseProfile": noise,
        "AsShotNeutral": GREY, "ColorMatrix1": GREY[:, None] * np.linalg.inv(XYZ_FROM_SRGB),
    } | tags  # fmt: skip
    for index, time in enumerate(np.broadcast_to(seconds, len(numbers))):
        exif = {"ExposureTime": time, "ISO": iso}
        write_camera_file(folder / f"{index:02}.dng", numbers[index], exif=exif, **tags)
    return folder


def hot_pixels(size=SIZE, share=2e-4, low=0.1, high=0.8):
    rng = np.random.default_rng(2)
    return (rng.random(size) < share) * rng.uniform(low, high, size)


def pattern(size=SIZE, pixels=0.0, columns=0.0, rows=0.0):
    """Offsets with these deviations."""
    normal = np.random.default_rng(5).normal
    return normal(0, pixels, size) + normal(0, columns, size[1]) + normal(0, rows, (size[0], 1))


def bands(phases, size=SIZE, depth=0.3, period=200):
    """`(N, rows, 1)` gains."""
    angles = 2 * np.pi * np.arange(size[0]) / period + np.array(phases)[:, None]
    return 1 + depth * np.sin(angles)[..., None]


def unequal_greens(size=SIZE, difference=0.08):
    row, column = np.indices(size)
    return 1 + difference / 2 * (column % 2 - row % 2)


def blurred(pictures, which, length=9):
    kernels = [np.ones((1, length)), np.eye(length * 3 // 4 + 1), np.ones((length, 1))]
    pictures = pictures.copy()
    for index in which:
        kernel = kernels[index % 3]
        pictures[index] = cv2.filter2D(pictures[index], -1, kernel / kernel.sum())
    return pictures


def room(size=SIZE, level=0.02):
    """A dim scene with a bright window at its top right, which ends above the middle."""
    scene = photo("astronaut", size) * level
    scene[: MARGIN + size[0] // 3, MARGIN + size[1] * 2 // 3 :] *= 2.4 / level
    return scene


def stars(size=SIZE, count=80, sigma=1.1, sky=0.02):
    """A scene with a margin."""
    rng, (rows, columns) = np.random.default_rng(4), with_margin(size)
    y, x = rng.uniform(0, (rows, columns), (count, 2)).T
    peaks = (0.02 * (1 - rng.random(count)) ** -0.9).clip(0, 0.9)
    down, across = (
        np.exp(-(((np.arange(side) - centre[:, None]) / sigma) ** 2) / 2)
        for side, centre in ((rows, y), (columns, x))
    )
    return ((down.T * peaks) @ across + sky)[..., None] * GREY


def moon(size=SIZE, radius=12, level=0.4, sky=1e-4):
    """A scene with a margin. The moon is in its middle, with markings of 15%."""
    rows, columns = with_margin(size)
    markings = cv2.GaussianBlur(np.random.default_rng(3).normal(size=(rows, columns)), (0, 0), 3)
    y, x = np.indices((rows, columns))
    disc = (radius - np.hypot(y - rows / 2, x - columns / 2)).clip(0, 1)
    return (level * disc * (1 + 0.15 * markings / markings.std()) + sky)[..., None] * GREY


def backlit(size=SIZE, level=0.06, sky=0.9, horizon=0.5):
    """A scene with a margin: a bright sky above a subject in shade."""
    scene = photo("chelsea", size) * level
    scene[: MARGIN + int(size[0] * horizon)] = sky * np.float32([0.47, 1, 0.64])
    return scene
