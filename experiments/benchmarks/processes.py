"""Work in other processes, for the benchmarks that report peak memory.

A child inherits its parent's peak, so those benchmarks never load torch in their own process.
"""

import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple


class Cost(NamedTuple):
    seconds: float
    peak_bytes: int


def new_process() -> ProcessPoolExecutor:
    """One fresh process, which keeps its state from call to call."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def in_new_process(function: Callable, *arguments: object) -> Any:
    with new_process() as process:
        return process.submit(function, *arguments).result()


def run_command(words: Sequence[str | Path], folder: Path | None = None) -> tuple[Cost, str]:
    """What a command costs when it is run in `folder`, and what it prints."""
    start = time.perf_counter()
    with subprocess.Popen(words, cwd=folder, stdout=subprocess.PIPE, text=True) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        command = " ".join(map(str, words))
        sys.exit(f"{command} failed with status {os.waitstatus_to_exitcode(status)}")
    return Cost(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)), output
