"""The folders of Google's HDR+ dataset: `bursts/<id>/`, and `results_<date>/<id>/` beside it."""

from pathlib import Path

from torch_hdrplus.io.folders.listing import absolute, subfolders
from torch_hdrplus.io.metadata.sidecars import REFERENCE_FRAME

BURSTS, RESULTS = "bursts", "results_"
_PAPER_RESULTS = "results_20171023"


def result_folders(root: Path) -> list[Path]:
    """The sets of results in `root`, oldest first. Empty unless it has Google's layout."""
    if not (root / BURSTS).is_dir():
        return []
    return [folder for folder in subfolders(root) if folder.name.startswith(RESULTS)]


def default_results(root: Path) -> Path | None:
    """The set that the paper compares with, else the newest."""
    folders = result_folders(root)
    return (
        root / _PAPER_RESULTS if root / _PAPER_RESULTS in folders else next(reversed(folders), None)
    )


def googles_reference(burst: Path) -> Path | None:
    """The file among Google's results that names a burst's reference, unless it has its own."""
    folder = absolute(burst)
    if folder.parent.name != BURSTS or (folder / REFERENCE_FRAME).exists():
        return None
    results = default_results(folder.parent.parent)
    stated = results / folder.name / REFERENCE_FRAME if results else None
    return stated if stated and stated.is_file() else None
