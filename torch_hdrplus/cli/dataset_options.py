"""What `tune` and `eval` share: the dataset argument, and where their files may go."""

import importlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from torch_hdrplus.cli.console import warn
from torch_hdrplus.cli.exits import blaming_usage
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


def open_for_command(source: str, kind: str | None) -> "BurstDataset":
    """The dataset. A missing one, or an unknown kind, is wrong usage."""
    if source != "synthetic" and not os.path.lexists(source):
        raise UsageError(f"{source}: no such file or folder")
    from torch_hdrplus.learning import open_dataset

    try:
        return open_dataset(source, kind)
    except ArgumentError as error:
        raise UsageError(str(error)) from error


def describe(dataset: "BurstDataset") -> str:
    """One line on what was recognised."""
    return f"Dataset: {dataset.description} ({counted(len(dataset), 'burst')})"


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
