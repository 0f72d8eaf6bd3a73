"""Seeded bursts of scenes that are hard to merge, each with its truth."""

import cv2
import numpy as np
import torch

from tests.support.bursts import noisy
from torch_hdrplus import pack
from torch_hdrplus.core.srgb import decode_srgb, encode_srgb
from torch_hdrplus.learning.synthesis.camera import synthetic_burst

GREY = torch.tensor([0.5, 1.0, 1.0, 0.6])[:, None, None]


def phone_noise(iso):
    return 3.24e-4 * iso / 100, 5.4e-7 * (iso / 100) ** 2


def spots(places, peaks, width, side):
    """Bayer planes of grey Gaussian spots at `(K, 2)` places of the sensor."""
    down, across = (-(((torch.arange(side) - places.T[..., None]) / width) ** 2) / 2).exp()
    return pack((down.T * peaks) @ across, "RGGB") * GREY


def night_sky(iso, drift, turn=0.0, width=1.1, side=384, count=8):
    """Frames, the noise, the sky alone, and its faint stars alone. Bright stars lie between them.

    A faint star of the usual width peaks at 2.5 deviations of one frame's noise. A wider one is
    lower, and as easy to detect. `turn` is in radians a frame.
    """
    rng, noise, sky = np.random.default_rng(iso), phone_noise(iso), 0.02
    grid = np.stack(np.meshgrid(*[np.arange(36, side - 24, 30)] * 2), -1).reshape(-1, 2)
    places = torch.from_numpy(grid + rng.uniform(-7, 7, grid.shape)).float()
    faint = torch.from_numpy(rng.random(len(grid)) < 0.7)
    peaks = (noise[0] * sky + noise[1]) ** 0.5 * torch.where(faint, 2.75, 16.0) / width
    velocity = torch.tensor(drift) + turn * places.flip(1) * torch.tensor([1, -1])
    stars = torch.stack([spots(places + k * velocity, peaks, width, side) for k in range(count)])
    rest = sky * GREY + spots(places, peaks * ~faint, width, side)
    return noisy(stars + sky * GREY, noise), noise, rest, spots(places, peaks * faint, width, side)


def kept_light(merged, rest, stars):
    """The share of the stars' light that is left, in the pixels above a tenth of their peak."""
    under = stars.sum(0) > 0.1 * stars.sum(0).max()
    return ((merged - rest)[:, under].sum() / stars[:, under].sum()).item()


def glints_in_shadow(iso, shadow=0.004, side=192, count=8):
    """Frames in which sharp highlights flicker on a dark wall, the noise, and the truth."""
    rng, noise = np.random.default_rng(0), phone_noise(iso)
    places = torch.from_numpy(rng.uniform(0, side, (side**2 // 400, 2))).float()
    peaks = torch.from_numpy(rng.uniform(0.1, 0.9, (count, len(places)))).float()
    clean = torch.stack([spots(places, each, 0.7, side) for each in peaks]) + shadow * GREY
    return noisy(clean, noise), noise, clean[0]


def developed(planes):
    """RGGB planes to 8-bit sRGB, in OpenCV's layout, with no denoising."""
    mosaic = torch.nn.functional.pixel_shuffle(planes[None], 2)[0, 0].clamp(0, 1)
    linear = cv2.cvtColor((mosaic * 65535).numpy().astype(np.uint16), cv2.COLOR_BayerRG2RGB_EA)
    return (255 * encode_srgb(torch.from_numpy(linear / 65535))).round().byte().numpy()


def write_jpeg_burst(folder, iso, quality, seed=0, side=224, **settings):
    """Writes JPEGs as a camera makes them, and returns the linear truth of the first."""
    options = {"size": (side, side), "noise": phone_noise(iso), "seed": seed, "objects": 0}
    example = synthetic_burst(**options | settings)
    for index, frame in enumerate(example.burst.frames):
        path = str(folder / f"{index}.jpg")
        cv2.imwrite(path, developed(frame), [cv2.IMWRITE_JPEG_QUALITY, quality])
    return decode_srgb(
        torch.from_numpy(developed(example.target) / 255).float().permute(2, 0, 1).flip(0)
    )
