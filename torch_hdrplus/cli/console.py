"""Printing. Results go to standard output; warnings, errors and progress to standard error.

File names and tags are other people's text, so nothing printed here is read as markup.
"""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    SpinnerColumn,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)
from rich.table import Table
from rich.text import Text

from torch_hdrplus.core.system.text import printable


def _write_line(text: object, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    line = printable(text).encode(encoding, "backslashreplace").decode(encoding)
    # One write per line, so that the lines of several processes do not mix.
    stream.write(line + "\n")
    stream.flush()


def say(text: object = "") -> None:
    """Print one line of a result."""
    _write_line(text, sys.stdout)


def warn(text: object) -> None:
    """Print one line about something that was guessed or left out."""
    _write_line(f"warning: {text}", sys.stderr)


def complain(text: object) -> None:
    """Print one line about something that failed."""
    _write_line(f"error: {text}", sys.stderr)


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table whose first column holds names and whose others hold numbers."""
    table = Table(box=None, pad_edge=False)
    for index, title in enumerate(header):
        table.add_column(Text(title), justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    # A file or a pipe has no width to wrap at.
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)


class Bar:
    """The handle that `progress` yields."""

    def __init__(self, display: Progress, label: str, total: float | None, done: float) -> None:
        self._display = display
        self._task = display.add_task(printable(label), total=total, completed=int(done))

    def describe(self, label: str) -> None:
        self._display.update(self._task, description=printable(label))

    def advance(self, steps: float = 1) -> None:
        self._display.advance(self._task, steps)

    def log(self, text: str) -> None:
        """Where no bar is drawn, as in a cluster's log, print a line in its place."""
        if not sys.stderr.isatty():
            _write_line(text, sys.stderr)


@contextmanager
def progress(label: str, total: float | None = None, done: float = 0) -> Iterator[Bar]:
    """A progress bar, drawn only on a terminal and, under torchrun, by the first process."""
    shown = sys.stderr.isatty() and os.environ.get("RANK", "0") == "0"
    display = Progress(
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        disable=not shown,
        # Results that were sent to a file must not be diverted to the terminal.
        redirect_stdout=sys.stdout.isatty(),
    )
    bar = Bar(display, label, total, done)
    if shown:
        with display:
            yield bar
    else:
        yield bar
