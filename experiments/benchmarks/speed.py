"""Speed and memory on eight frames of 12 MP, as a Markdown table.

    python experiments/benchmark.py [--burst FILE.npz] [--device cuda] [--only TEXT ...]
                                    [--peer "NAME=COMMAND {burst}" ...]

Every run is timed next to the FFT floor on the same device, and the table gives the median ratio.
Each row has a process of its own. A peer is any outside command: {burst} stands for the .npz file
(see cases.py), {frames} for a folder of the same frames as DNG files, and {out} for an empty
folder. If the last line that it prints is a number, that is taken as its seconds. Needs Linux.
"""

import argparse
import multiprocessing
import os
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import benchmark_tasks as tasks


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def run_command(template: str, paths: dict[str, Path]) -> tuple[float, int]:
    """Seconds and peak bytes of an outside command."""
    with tempfile.TemporaryDirectory() as out:
        words = [word.format(out=out, **paths) for word in shlex.split(template)]
        start = time.perf_counter()
        with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as child:
            lines = child.stdout.read().splitlines()
            _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
    if status:
        sys.exit(f"{template} failed with status {os.waitstatus_to_exitcode(status)}")
    with suppress(IndexError, ValueError):
        seconds = float(lines[-1])
    return seconds, usage.ru_maxrss * 1024


def measure_command(template: str, paths: dict[str, Path], device: str, repeats: int):
    pairs, peak = [], 0
    for _ in range(repeats):
        floor = in_own_process(tasks.fft_floor, device)
        seconds, memory = run_command(template, paths)
        pairs.append((seconds, floor))
        peak = max(peak, memory)
    return pairs, peak


def print_row(name: str, pairs: list[tuple[float, float]], memory: int) -> None:
    seconds, floor = (statistics.median(column) for column in zip(*pairs, strict=True))
    ratios = [run / its_floor for run, its_floor in pairs]
    print(
        f"| {name} | {seconds:.3g} | {floor:.3g} | **{statistics.median(ratios):.3g}** "
        f"| {min(ratios):.3g} to {max(ratios):.3g} | {memory / 1e9:.2f} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--burst", type=Path, help="default: a synthetic one")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument(
        "--only", nargs="+", default=[""], help="rows whose name holds one of these"
    )
    parser.add_argument("--peer", action="append", default=[], metavar="NAME=COMMAND")
    args = parser.parse_args()
    if any("=" not in peer for peer in args.peer):
        parser.error("--peer takes NAME=COMMAND")

    def wanted(name: str) -> bool:
        return any(text in name for text in args.only)

    own = f"{shlex.quote(sys.executable)} -m torch_hdrplus process {{frames}} -o {{out}}"
    commands = {"`hdrplus process`": f"{own} --device {args.device}"}
    commands |= dict(peer.split("=", 1) for peer in args.peer)
    # A child inherits its parent's peak memory, so this process never loads torch.
    with tempfile.TemporaryDirectory() as scratch:
        paths = {"burst": args.burst or Path(scratch, "burst.npz"), "frames": Path(scratch, "dng")}
        if args.burst is None:
            in_own_process(tasks.write_synthetic_case, paths["burst"])
        print(in_own_process(tasks.write_frames, paths["burst"], paths["frames"], args.device))
        print("\n| | Seconds | Floor, s | FFT floors | Range | GB |\n|---|---|---|---|---|---|")
        for name, task in tasks.TASKS.items():
            if wanted(name) and (task.backend != "native" or args.device == "cpu"):
                arguments = task, paths["burst"], args.device, args.repeats
                print_row(name, *in_own_process(tasks.measure, *arguments))
        for name, template in commands.items():
            if wanted(name):
                print_row(name, *measure_command(template, paths, args.device, args.repeats))


if __name__ == "__main__":
    main()
