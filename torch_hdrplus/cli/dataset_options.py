"""What `tune` and `eval` share: the dataset argument, and where their files may go."""

import importlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from torch_hdrplus.cli.console import say, warn
from torch_hdrplus.cli.exits import blaming_usage
from torch_hdrplus.cli.options import READING, option
from torch_hdrplus.core.errors import ArgumentError, UsageError
from torch_hdrplus.core.system.staging import check_writable
from torch_hdrplus.core.system.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from torch_hdrplus.learning import BurstDataset

Dataset = Annotated[
    str,
    typer.Argument(
        metavar="DATASET",
        show_default=False,
        help="Google's HDR+ dataset, a folder of photos, a folder of your own bursts, a KPN or BPN "
        ".npz file, SyntheticBurst, or 'synthetic' for procedural scenes.",
    ),
]
Kind = Annotated[
    str | None,
    typer.Option(
        "--kind",
        metavar="KIND",
        help="google, photos, bursts, kpn or syntheticburst, if the guess is wrong.",
    ),
]

Truth = Annotated[
    str | None,
    option(
        "--truth",
        "GLOB",
        "The ground truths among or beside your own frames, such as '*_clean.tiff' or '../gt/**'.",
    ),
]
Radius = Annotated[
    int | None,
    option("--radius", "R", "Frames on each side of a numbered truth. Default: 3.", min=0),
]
Reference = Annotated[
    int | None,
    option(
        "--reference",
        "I",
        "The frame to merge into, counted from 0. Default: the one that reference_frame.txt "
        "names, else the one that is most like the folder's truth, else a sharp one.",
        READING,
        min=0,
    ),
]
# Scores are of frames as they are. This is accepted so that one set of flags serves all commands.
NoRepair = Annotated[bool, typer.Option("--no-repair", hidden=True)]
_USUAL_RADIUS = 3


def open_for_command(
    source: str, kind: str | None, truth: str | None, radius: int | None, reading: dict[str, Any]
) -> "BurstDataset":
    """The dataset. A missing one, or an unknown kind, is wrong usage."""
    if source != "synthetic" and not os.path.lexists(source):
        raise UsageError(f"{source}: no such file or folder")
    reading = {name: x for name, x in reading.items() if x is not None and name != "repair"}
    if radius is not None and truth is None:
        raise UsageError("--radius counts the frames around a numbered truth, so it needs --truth")
    own_frames = truth is not None or reading
    if own_frames and kind not in (None, "bursts"):
        raise UsageError(
            f"--truth and the reading flags are for your own frames, not --kind {kind}"
        )
    from torch_hdrplus.learning.datasets.detection import open_dataset, open_own_frames

    try:
        if own_frames:
            radius = _USUAL_RADIUS if radius is None else radius
            return open_own_frames(Path(source), truth, radius, reading)
        return open_dataset(source, kind)
    except ArgumentError as error:
        raise UsageError(str(error)) from error


def describe(dataset: "BurstDataset") -> None:
    """Print what was recognised, and how any truths were paired."""
    from torch_hdrplus.learning.datasets.paired import PairedDataset

    say(f"Dataset: {dataset.description} ({counted(len(dataset), 'burst')})")
    for line in dataset.pairing() if isinstance(dataset, PairedDataset) else ():
        say(line)


def check_output(path: Path, dataset: "BurstDataset") -> None:
    """Refuse, before the work, a place that is in the dataset or cannot be written."""
    if dataset.holds(path.parent):
        raise UsageError(f"{path} would lie among the dataset's files; choose another place")
    if path.is_dir():
        raise UsageError(f"{path} is a folder, and a file of that name is to be written")
    with blaming_usage():
        check_writable(path.parent)


def save_plot(path: Path, draw: Callable[[], "Figure"]) -> bool:
    """Write the figure, or say how to get it. Returns whether it was written."""
    from torch_hdrplus.core.system.atomic import atomic_path

    try:
        importlib.import_module("matplotlib")
    except ImportError:
        warn("no plot was drawn, because matplotlib is missing: pip install matplotlib")
        return False
    with atomic_path(path) as temporary:
        draw().savefig(temporary, dpi=110, format="png")
    return True
