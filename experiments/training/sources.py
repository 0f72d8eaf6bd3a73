"""The outside pictures that the presets are trained on. docs/deep.md names them."""

import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

_HELD_APART, _CLIPS_HELD_APART = 12, 6  # One in so many is for validation.
_PHOTO_SIDE, _CLIP_SIDE, _CLIP_FRAMES = 600, 480, 160
_DARK_FRAMES, _HIGH_RANGE_COPIES = 32, 2


class Darks(NamedTuple):
    """A real sensor's `(N, rows, columns)` read noise of variance 1, and its fixed pattern."""

    noise: np.ndarray
    pattern: np.ndarray


class Sources(NamedTuple):
    """Photographs are `(rows, columns, 3)`: sRGB if they are bytes, and else linear.

    Clips are `(N, rows, columns, 3)` sRGB bytes.
    """

    photos: list[np.ndarray]
    clips: list[np.ndarray]
    darks: list[Darks]


def read_sources(folders: Sequence[Path]) -> tuple[Sources, Sources]:
    """What to train on, and what is held apart, from all files in or below these folders."""
    training, validation = Sources([], [], []), Sources([], [], [])
    for folder in folders:
        if not (files := sorted(path for path in folder.rglob("*") if path.is_file())):
            raise SystemExit(f"{folder} holds no files")
        for name, photo in _photographs(files):
            held = zlib.crc32(name.encode()) % _HELD_APART == 0
            (validation if held else training).photos.append(photo)
        for path in (path for path in files if path.suffix == ".mp4"):
            count = len(training.clips) + len(validation.clips)
            (training if count % _CLIPS_HELD_APART else validation).clips.append(_clip(path))
        # In the EMVA's sets, these are the dark frames of one exposure time.
        darks = [path for path in files if path.name.startswith("d_s_")]
        for sensor in sorted({path.parent for path in darks}):
            found = _darks([path for path in darks if path.parent == sensor])
            training.darks.append(found._replace(noise=found.noise[:-8]))
            validation.darks.append(found._replace(noise=found.noise[-8:]))
    if not training.photos or not validation.photos:
        raise SystemExit("there are too few photographs to hold some apart")
    return training, validation


def _photographs(files: list[Path]) -> Iterator[tuple[str, np.ndarray]]:
    """Each with the name that decides whether it is held apart."""
    for path in files:
        if path.suffix == ".png" and not path.name.startswith(("b_", "d_")):
            yield path.name, _picture(path)
        elif path.suffix == ".jpg":
            # A folder shows one subject. Reducing hides the JPEG's blocks and the camera's noise.
            photo = _picture(path)
            yield path.parent.name, _resized(photo, min(_PHOTO_SIDE / min(photo.shape[:2]), 0.7))
        elif path.suffix == ".exr" and (scene := _high_range(path)) is not None:
            yield from [(path.name, scene)] * _HIGH_RANGE_COPIES


def _picture(path: Path) -> np.ndarray:
    if (photo := cv2.imread(str(path), cv2.IMREAD_COLOR)) is None:
        raise SystemExit(f"{path} cannot be read")
    return np.ascontiguousarray(photo[..., ::-1])


def _resized(picture: np.ndarray, factor: float) -> np.ndarray:
    return cv2.resize(picture, None, fx=factor, fy=factor, interpolation=cv2.INTER_AREA)


def _high_range(path: Path) -> np.ndarray | None:
    """Exposed so that its highlights pass white. None unless it has red, green and blue."""
    import OpenEXR

    with OpenEXR.File(str(path), separate_channels=True) as file:
        channels = file.channels()
        if not {"R", "G", "B"} <= channels.keys():
            return None
        scene = np.dstack([np.float32(channels[colour].pixels) for colour in "RGB"])
    scene = _resized(np.nan_to_num(scene).clip(0), 0.75)
    return (scene / np.quantile(scene, 0.97)).clip(0, 50).astype(np.float32)


def _clip(path: Path) -> np.ndarray:
    video, frames = cv2.VideoCapture(str(path)), []
    first = max(int(video.get(cv2.CAP_PROP_FRAME_COUNT)) - _CLIP_FRAMES, 0) // 2
    video.set(cv2.CAP_PROP_POS_FRAMES, first)
    while len(frames) < _CLIP_FRAMES and (frame := video.read()[1]) is not None:
        frames.append(_resized(frame, _CLIP_SIDE / len(frame))[..., ::-1])
    if len(frames) < _CLIP_FRAMES:
        raise SystemExit(f"{path} cannot be read, or has fewer than {_CLIP_FRAMES} frames")
    return np.stack(frames)


def _darks(paths: list[Path]) -> Darks:
    frames = np.float32([cv2.imread(str(path), cv2.IMREAD_UNCHANGED)[:, :1024] for path in paths])
    mean = frames.mean(0)
    noise = (frames - mean)[:_DARK_FRAMES]
    return Darks(noise / noise.std(), (mean - cv2.blur(mean, (31, 31))) / noise.std())
