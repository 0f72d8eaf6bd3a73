"""Google's HDR+ Burst Photography Dataset (Hasinoff et al. 2016), as it is downloaded."""

import os
import warnings
from pathlib import Path

from torch import Tensor

from torch_hdrplus.core.burst import Burst
from torch_hdrplus.core.errors import HDRPlusWarning, ReadError
from torch_hdrplus.io.folders.frames import burst_files
from torch_hdrplus.io.folders.google import BURSTS, RESULTS, default_results, result_folders
from torch_hdrplus.io.folders.listing import absolute, subfolders
from torch_hdrplus.io.formats.picture import read_picture
from torch_hdrplus.io.metadata.sidecars import (
    REFERENCE_FRAME,
    find_sidecar,
    stated_reference,
)
from torch_hdrplus.io.read import read_burst
from torch_hdrplus.learning.datasets.base import BurstDataset
from torch_hdrplus.learning.datasets.google_target import lay_on_reference
from torch_hdrplus.learning.example import Example

_MERGED, _FINAL = "merged.dng", "final.jpg"
# Flicker stays below this ratio of brightness; a long exposure is several times the others.
_LONGER = 1.25


class GoogleDataset(BurstDataset):
    """Bursts with Google's merged results as targets.

    Each file is normalised by its own levels. A trailing longer exposure is left out, as Google's
    merge leaves it out. The target is laid on the reference frame by its pixels, not by its tags.

    Args:
        root: The folder that holds `bursts/` and `results_*/`.
        results: Which results, such as "20161014". None is those of 2017, else the newest.
    """

    target = "merged"

    def __init__(self, root: str | os.PathLike[str], results: str | None = None) -> None:
        self.root = Path(root)
        usual = default_results(self.root)
        if usual is None:
            raise ReadError(f"{root} does not hold both {BURSTS}/ and a {RESULTS}*/ folder")
        name = usual.name if results is None else RESULTS + results.removeprefix(RESULTS)
        offered = [folder.name for folder in result_folders(self.root)]
        if name not in offered:
            raise ReadError(f"{root} has no {name}; it has {', '.join(offered)}")
        self.results = self.root / name
        self.names = [folder.name for folder in subfolders(self.root / BURSTS)]
        self.description = f"Google's HDR+ layout, with the targets in {name}"

    def files(self, index: int) -> list[Path]:
        name = self.names[index]
        folders = (self.root / BURSTS / name, self.results / name)
        return sorted(path for folder in folders for path in folder.glob("*"))

    def holds(self, folder: Path) -> bool:
        parts = (self.root / BURSTS, *result_folders(self.root))
        return any(folder.resolve().is_relative_to(part.resolve()) for part in parts)

    def example(self, index: int) -> Example:
        name = self.names[index]
        result = self.results / name / _MERGED
        stated = find_sidecar(self.results / name, REFERENCE_FRAME)
        if not result.is_file():
            raise ReadError(f"{result} is missing")
        files = burst_files(self.root / BURSTS / name)
        reference = None if stated is None else stated_reference(stated, len(files))
        burst = read_burst(files, reference=reference or 0)
        count = _count_before_long_exposure(burst)
        if count < len(files):
            del burst
            burst = read_burst(files[:count], reference=reference or 0)
        # Only its pixels are wanted, so nothing about it needs estimating, or warning of.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HDRPlusWarning)
            merged = read_burst(result, noise=(1e-4, 1e-6), white_balance=(1.0, 1.0, 1.0))
        return lay_on_reference(burst, merged, reference)

    def final(self, index: int) -> Tensor:
        """Google's finished picture of the burst: `(3, rows, columns)` linear sRGB, upright."""
        return read_picture(self.results / self.names[index] / _FINAL)


def find_google(path: Path) -> GoogleDataset | None:
    """The dataset, given its root, its `bursts` or `results_*` folder, or the folder above it."""
    if result_folders(path):
        return GoogleDataset(path)
    named = absolute(path)
    if result_folders(named.parent) and named.name.startswith((BURSTS, RESULTS)):
        return GoogleDataset(named.parent, named.name if named.name.startswith(RESULTS) else None)
    roots = [folder for folder in subfolders(path) if result_folders(folder)]
    if len(roots) > 1:
        names = ", ".join(root.name for root in roots)
        raise ReadError(f"{path} holds several datasets; name one of them: {names}")
    return GoogleDataset(roots[0]) if roots else None


def _count_before_long_exposure(burst: Burst) -> int:
    """Judged by brightness as well as by the tags, which some files leave at 0."""
    exposures = burst.frames.mean((1, 2, 3)).clamp(min=1e-4)
    if burst.bracket is not None:
        exposures = exposures / burst.bracket.white
    count = len(exposures)
    usual = exposures[: max(count // 2, burst.reference + 1)].max()
    while exposures[count - 1] > _LONGER * usual:
        count -= 1
    return count
