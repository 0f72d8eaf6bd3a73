"""Fixed Bayer bursts with a ground truth. Nothing is trained on them, or chosen by them.

    python -m experiments.benchmarks.cases FOLDER

writes the six quality cases and the speed case, for other programs to read. Each is an .npz file:

    frames  uint16 (N, rows, columns), RGGB, black 64, white 1023. Frame 0 is the reference.
    truth   float32 (rows, columns), with black at 0 and white at 1
    noise   (shot, read), in the units of the truth

The three video cases need the clip in $HDRPLUS_TEST_DATA/video; see docs/data.md. This module does
not use torch_hdrplus, so no change to the package can change the cases.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import skimage.data

from experiments.common import command_line, optional_data

BLACK, WHITE = 64, 1023
ISOS = (100, 800, 3200)
QUALITY_SIZE, SPEED_SIZE = (832, 1280), (3024, 4032)
# Underexposed, and not white-balanced.
SENSOR_RESPONSE = 0.35 * np.float32([0.5, 1.0, 0.6])
STRIP, MARGIN, MOVER = 300, 96, 200  # pixels: a row of photographs, room for shake, the object


class Case(NamedTuple):
    frames: np.ndarray
    truth: np.ndarray
    noise: np.ndarray


def phone_noise(iso: float) -> tuple[float, float]:
    """The (shot, read) of a phone's sensor."""
    return 3.24e-4 * iso / 100, 5.4e-7 * (iso / 100) ** 2


def sensor_light(srgb: np.ndarray) -> np.ndarray:
    x = srgb.astype(np.float32) / 255
    return np.where(x <= 0.04045, x / 12.92, ((x + 0.055) / 1.055) ** 2.4) * SENSOR_RESPONSE


def collage(
    photos: list[np.ndarray], height: int, width: int, rng: np.random.Generator
) -> np.ndarray:
    strips = []
    for _ in range(height // STRIP + 1):
        picks = rng.integers(len(photos), size=width // STRIP + 1)
        strips.append(np.hstack([sensor_light(photos[i][:STRIP]) for i in picks])[:, :width])
    return np.vstack(strips)[:height]


def handheld_frames(height: int, width: int, seed: int) -> Iterator[np.ndarray]:
    """Eight clean frames with sub-pixel shake, slight roll, and an object crossing the scene."""
    rng = np.random.default_rng(seed)
    photos = [skimage.data.chelsea(), skimage.data.astronaut(), skimage.data.coffee()]
    scene = collage(photos, height + 2 * MARGIN, width + 2 * MARGIN, rng)
    mover = sensor_light(photos[0][40:, 120:][:MOVER, :MOVER])
    centre = width / 2 + MARGIN, height / 2 + MARGIN
    for index in range(8):
        shaken = index > 0
        warp = cv2.getRotationMatrix2D(centre, rng.normal() * 0.15 * shaken, 1)
        warp[:, 2] += rng.normal(size=2) * 12 * shaken - MARGIN
        frame = cv2.warpAffine(scene, warp, (width, height), flags=cv2.INTER_CUBIC).clip(0, 1)
        top, left = height // 3 + 5 * index, width // 4 + 23 * index
        frame[top : top + MOVER, left : left + MOVER] = mover
        yield frame


def video_frames(folder: Path) -> Iterator[np.ndarray]:
    """The clip's clean frames, the middle one first, mirrored down to the cases' height."""
    paths = sorted(folder.glob("*.png"))
    paths.insert(0, paths.pop(len(paths) // 2))
    for path in paths:
        light = sensor_light(cv2.imread(str(path))[..., ::-1])
        yield np.pad(light, ((0, QUALITY_SIZE[0] - len(light)), (0, 0), (0, 0)), "reflect")


def capture(clean_frames: Iterable[np.ndarray], iso: int, seed: int) -> Case:
    """Mosaics the frames, adds noise, and rounds to ten bits."""
    rng, (shot, read) = np.random.default_rng(seed), phone_noise(iso)
    frames, truth = [], None
    for rgb in clean_frames:
        mosaic = rgb[..., 1].copy()
        mosaic[::2, ::2], mosaic[1::2, 1::2] = rgb[::2, ::2, 0], rgb[1::2, 1::2, 2]
        truth = mosaic if truth is None else truth
        deviation = np.sqrt(shot * mosaic + read)
        noisy = mosaic + deviation * rng.standard_normal(mosaic.shape, np.float32)
        frames.append(np.rint(noisy * (WHITE - BLACK) + BLACK).clip(0, WHITE).astype(np.uint16))
    return Case(np.stack(frames), truth, np.array([shot, read]))


def quality_cases() -> dict[str, Case]:
    """All six, or the three handheld ones if the video clip is missing."""
    clip, cases = optional_data("video"), {}
    for iso in ISOS:
        cases[f"handheld-{iso}"] = capture(handheld_frames(*QUALITY_SIZE, seed=1), iso, seed=iso)
        if clip:
            cases[f"video-{iso}"] = capture(video_frames(clip), iso, seed=iso)
    return cases


def speed_case() -> Case:
    return capture(handheld_frames(*SPEED_SIZE, seed=0), iso=800, seed=0)


def as_planes(mosaics: np.ndarray) -> np.ndarray:
    """`(..., rows, columns)` RGGB to the library's `(..., 4, H, W)`."""
    return np.stack([mosaics[..., y::2, x::2] for y in (0, 1) for x in (0, 1)], -3)


def linear_frames(case: Case) -> np.ndarray:
    """`(N, 4, H, W)` float32, with black at 0 and white at 1."""
    frames = as_planes(case.frames).astype(np.float32)
    frames -= BLACK
    frames /= WHITE - BLACK
    return frames


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for name, case in (quality_cases() | {"speed-12mp": speed_case()}).items():
        np.savez(folder / name, **case._asdict())


if __name__ == "__main__":
    main()
