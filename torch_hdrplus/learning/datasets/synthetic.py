"""A dataset of synthetic bursts, shot from photos or from procedural scenes."""

import hashlib
import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from torch import Tensor
from torch.nn.functional import interpolate

from torch_hdrplus.core.errors import ArgumentError, ReadError
from torch_hdrplus.io.folders.listing import natural_key, subfolders
from torch_hdrplus.io.formats.picture import read_picture
from torch_hdrplus.io.suffixes import PICTURE_SUFFIXES
from torch_hdrplus.learning.datasets.base import BurstDataset
from torch_hdrplus.learning.example import Example
from torch_hdrplus.learning.synthesis.camera import Layout, synthetic_burst
from torch_hdrplus.learning.synthesis.seeds import log_uniform
from torch_hdrplus.sensor.noise.model import noise_from_iso

_LEAST_COUNT = 32


class SyntheticDataset(BurstDataset):
    """Handheld bursts with ground truth, made by `synthetic_burst` with random settings.

    Exposure, shake, roll, moving objects and noise differ from burst to burst. A burst depends
    only on `seed` and its index.

    Args:
        photos: A folder of photos, such as JPEGs, searched in depth, or a list of such files and
            of `(3, rows, columns)` linear sRGB tensors. None draws procedural scenes. A large photo
            is scaled down to twice `size`, which also removes most of its own noise.
        count: How many bursts. None takes every photo equally often, and makes at least 32.
        size: Rows and columns of the sensor.
        frames: Frames per burst.
        iso: The range of noise levels, as ISO settings of a phone.
        layout: "bayer", "grey" or "rgb".
        seed: Of every random choice.
    """

    def __init__(
        self,
        photos: str | os.PathLike[str] | Sequence[str | os.PathLike[str] | Tensor] | None = None,
        *,
        count: int | None = None,
        size: tuple[int, int] = (512, 512),
        frames: int = 8,
        iso: tuple[float, float] = (100, 6400),
        layout: Layout = "bayer",
        seed: int = 0,
    ) -> None:
        if not 0 < iso[0] <= iso[1] < math.inf:
            raise ArgumentError(f"iso must be a rising pair of positive numbers, not {iso}")
        self._photos: list[Path | Tensor] = []
        labels = []
        if isinstance(photos, str | os.PathLike):
            self._photos += (paths := photos_in(Path(photos)))
            labels = [path.relative_to(photos).as_posix() for path in paths]
        elif photos is not None:
            self._photos = [p if isinstance(p, Tensor) else Path(p) for p in photos]
            labels = [
                f"photo {number}" if isinstance(photo, Tensor) else str(photo)
                for number, photo in enumerate(self._photos)
            ]
        if photos is not None and not labels:
            raise ReadError(f"there is no JPEG, PNG, TIFF or other photo in {photos}")
        if count is None:
            count = len(labels) * math.ceil(_LEAST_COUNT / len(labels)) if labels else _LEAST_COUNT
        self._labels = labels or [f"scene {index}" for index in range(count)]
        self.names = [self.scene(index) for index in range(count)]
        if count > len(self._labels):
            self.names = [f"{name} #{i // len(labels) + 1}" for i, name in enumerate(self.names)]
        self._size, self._frames, self._iso, self._layout = size, frames, iso, layout
        self._seed = seed % 2**63
        source = f"{len(labels)} photo{'s' * (len(labels) > 1)}" if labels else "procedural scenes"
        self.description = f"synthetic bursts with ground truth, made from {source}"

    def scene(self, index: int) -> str:
        return self._labels[index % len(self._labels)]

    def files(self, index: int) -> list[Path]:
        photo = self._photo(index)
        return [photo] if isinstance(photo, Path) else []

    def holds(self, folder: Path) -> bool:
        homes = {photo.parent for photo in self._photos if isinstance(photo, Path)}
        return any(folder.resolve().is_relative_to(home.resolve()) for home in homes)

    def _recipe(self, index: int) -> str:
        photo, pixels = self._photo(index), ""
        if isinstance(photo, Tensor):
            pixels = hashlib.sha256(photo.detach().float().cpu().numpy().tobytes()).hexdigest()
        settings = (self._size, self._frames, self._iso, self._layout, self._seed)
        return repr((super()._recipe(index), pixels, settings))

    def example(self, index: int) -> Example:
        rng = np.random.default_rng([self._seed, index % len(self)])
        photo = self._photo(index)
        scene = read_picture(photo) if isinstance(photo, Path) else photo
        shot, read = noise_from_iso(log_uniform(rng, *self._iso))
        return synthetic_burst(
            None if scene is None else _shrunk(scene, self._size),
            size=self._size,
            frames=self._frames,
            # The paper's read noise is that of an old sensor; newer ones have far less.
            noise=(shot, read * log_uniform(rng, 0.05, 1)),
            layout=self._layout,
            exposure=log_uniform(rng, 0.15, 0.9),
            shake=log_uniform(rng, 1.5, 12),
            roll=log_uniform(rng, 0.05, 0.4),
            parallax=log_uniform(rng, 0.1, 2),
            objects=int(rng.integers(3)),
            speed=log_uniform(rng, 2, 24),
            seed=rng,
        )

    def _photo(self, index: int) -> Path | Tensor | None:
        return self._photos[index % len(self) % len(self._photos)] if self._photos else None


def photos_in(folder: Path, above: frozenset[Path] = frozenset()) -> list[Path]:
    """The visible photos in and below a folder. `above` guards against a loop of links."""
    if folder.resolve() in above:
        return []
    below = [photos_in(sub, above | {folder.resolve()}) for sub in subfolders(folder)]
    own = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in PICTURE_SUFFIXES and path.name[0] != "." and path.is_file()
    ]
    return sorted(own, key=natural_key) + [path for paths in below for path in paths]


def _shrunk(scene: Tensor, size: tuple[int, int]) -> Tensor:
    scale = 2 * max(size[0] / scene.shape[-2], size[1] / scene.shape[-1])
    if scale >= 1 or scene.ndim != 3:
        return scene
    return interpolate(scene[None].float(), scale_factor=scale, mode="bilinear", antialias=True)[0]
