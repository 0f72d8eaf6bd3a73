"""Tell what kind of dataset a path holds."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch.nn.functional import adaptive_avg_pool2d

from torch_hdrplus.core.errors import ArgumentError, ReadError
from torch_hdrplus.core.system.shell import quoted
from torch_hdrplus.io.folders.frames import burst_files
from torch_hdrplus.io.folders.pairs import seeming_truths
from torch_hdrplus.io.formats.picture import read_picture
from torch_hdrplus.io.suffixes import PICTURE_SUFFIXES
from torch_hdrplus.learning.datasets.base import BurstDataset
from torch_hdrplus.learning.datasets.folder import FolderDataset, burst_folders
from torch_hdrplus.learning.datasets.google import GoogleDataset, find_google
from torch_hdrplus.learning.datasets.kpn import KPNDataset, archives_in
from torch_hdrplus.learning.datasets.paired import PairedDataset
from torch_hdrplus.learning.datasets.synthetic import SyntheticDataset
from torch_hdrplus.learning.datasets.synthetic_burst_set import (
    SyntheticBurstDataset,
    burst_folders_in,
)

PROCEDURAL = "synthetic"
_KINDS = ("google", "kpn", "syntheticburst", "photos", "bursts")
_FOLDERS_LOOKED_AT = 3
# The correlation of thumbnails above which two pictures are frames of one burst.
_ALIKE = 0.9


def open_dataset(path: str | os.PathLike[str], kind: str | None = None) -> BurstDataset:
    """Open whatever dataset `path` holds. Its `description` says what was recognised.

    Args:
        path: Google's dataset; a KPN or BPN `.npz`, or a folder of them; SyntheticBurst; a folder
            of photos; a folder of bursts, or one raw burst; or the word "synthetic", for procedural
            scenes.
        kind: "google", "kpn", "syntheticburst", "photos" or "bursts", where the guess would be
            wrong.
    """
    if kind not in (None, *_KINDS):
        raise ArgumentError(f"the kind must be one of {', '.join(_KINDS)}, not {kind!r}")
    if path == PROCEDURAL and not Path(path).exists():
        return SyntheticDataset()
    path = Path(path)
    if not path.exists():
        raise ReadError(f"{path}: no such file or folder")
    if kind == "kpn" or path.suffix.lower() == ".npz":
        return KPNDataset(path)
    if not path.is_dir():
        raise ReadError(f"{path} is not a dataset: give a folder, or a KPN or BPN .npz file")
    if kind == "google":
        return find_google(path) or GoogleDataset(path)
    if kind == "syntheticburst" or (kind is None and burst_folders_in(path)):
        return SyntheticBurstDataset(path)
    if kind is not None:
        return SyntheticDataset(path) if kind == "photos" else FolderDataset(path)
    return find_google(path) or _by_content(path)


def open_own_frames(
    path: Path, truth: str | None, radius: int, reading: Mapping[str, Any]
) -> BurstDataset:
    """A folder of frames that are read with these keywords of `read_burst`, and any truths."""
    if not path.is_dir():
        raise ArgumentError(f"--truth and the reading flags need a folder of frames, not {path}")
    if truth is not None:
        return PairedDataset(path, truth, radius, reading)
    _refuse_pairs(path)
    return FolderDataset(path, reading)


def _refuse_pairs(path: Path) -> None:
    if glob := seeming_truths(path):
        raise ReadError(
            f"{path} seems to hold noisy frames and their truths, which must not be merged "
            f"together; name the truths, as with --truth {quoted(glob)}"
        )


def _by_content(path: Path) -> BurstDataset:
    folders = burst_folders(path)
    if archives_in(path) and folders in ([], [path]):
        return KPNDataset(path)
    _refuse_pairs(path)
    if not folders:
        raise ReadError(f"{path} holds no raw bursts, photos or .npz files")
    # Finished pictures in one folder are photos even if they are alike: they still give truth.
    if any(map(_is_raw, folders)) or (
        folders != [path] and all(map(_shows_one_scene, folders[:_FOLDERS_LOOKED_AT]))
    ):
        return FolderDataset(path)
    return SyntheticDataset(path)


def _is_raw(folder: Path) -> bool:
    try:
        return burst_files(folder)[0].suffix.lower() not in PICTURE_SUFFIXES
    except ReadError:
        return False


def _shows_one_scene(folder: Path) -> bool:
    try:
        pair = [read_picture(file) for file in burst_files(folder)[:2]]
    except ReadError:
        return False
    if len(pair) < 2 or pair[0].shape != pair[1].shape:
        return False
    thumbnails = torch.stack([adaptive_avg_pool2d(p.mean(0)[None], 8).flatten() for p in pair])
    return bool(torch.corrcoef(thumbnails)[0, 1] > _ALIKE)
