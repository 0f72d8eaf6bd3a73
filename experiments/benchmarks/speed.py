"""Time and peak memory on eight frames of 12 MP, beside another checkout or another program.

    python -m experiments.benchmarks.speed [--release PATH] [--rows kernels command ...]
    python -m experiments.benchmarks.speed --rows kernels-paper \\
        --peer kernels-paper Halide "./my-runner {burst}"

This checkout and its rivals take turns, so that a machine whose speed drifts treats them alike.
The ratio is this checkout's time over the rival's: the median of the turns, and their range.

A peer is any command. In it, {burst} stands for the .npz file that cases.py describes, {frames} for
a folder of the same frames as DNG files, and {out} for an empty folder. If the last line that it
prints is a number, that is taken as its seconds. The benchmark needs Linux.
"""

import argparse
import os
import shlex
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from statistics import median

from experiments.benchmarks import speed_tasks
from experiments.benchmarks.processes import Cost, in_new_process, new_process, run_command
from experiments.common import command_line, print_header, print_row

THIS_CHECKOUT = Path(__file__).resolve().parents[2]
COMMANDS = {"command": [], "command-scale-1": ["--scale=1"], "command-scale-2": ["--scale=2"]}
ROWS = [*speed_tasks.TASKS, *COMMANDS]
# These are also timed beside another row of this checkout.
OWN_RIVALS = {
    "kernels-deep": "kernels-adaptive",
    "torch-paper": "kernels-paper",
    "torch-adaptive": "kernels-adaptive",
    "finishing-torch": "finishing-kernels",
    "command-scale-1": "command",
    "command-scale-2": "command",
}

Turn = Callable[[], Cost]


def command_turn(words: list[str], paths: dict[str, Path], folder: Path | None = None) -> Turn:
    def turn() -> Cost:
        with tempfile.TemporaryDirectory() as out:
            cost, output = run_command([word.format(out=out, **paths) for word in words], folder)
        with suppress(IndexError, ValueError):
            return cost._replace(seconds=float(output.splitlines()[-1]))
        return cost

    return turn


def checkout_turn(
    row: str, checkout: Path, paths: dict[str, Path], device: str, stack: ExitStack
) -> Turn:
    """Gets a checkout ready for a row, and warms it up. `stack` ends its process."""
    if row in COMMANDS:
        # `-m` looks in the working folder first.
        words = [sys.executable, "-m", "torch_hdrplus", "process", "{frames}", "-o", "{out}"]
        turn = command_turn([*words, *COMMANDS[row], "--device", device], paths, checkout)
        turn()
        return turn
    process = stack.enter_context(new_process())
    process.submit(speed_tasks.warm_up, row, checkout, paths["burst"], device).result()
    return lambda: process.submit(speed_tasks.take_turn).result()


def take_turns(turns: list[Turn], rounds: int) -> list[list[Cost]]:
    """The costs of each. Every other round runs backwards, so that none is always first."""
    costs = [[] for _ in turns]
    order = list(zip(turns, costs, strict=True))
    for _ in range(rounds):
        for turn, its_costs in order:
            its_costs.append(turn())
        order.reverse()
    return costs


def cost_cells(costs: list[Cost]) -> list[str]:
    seconds, peaks = zip(*costs, strict=True)
    return [f"{median(seconds):.3g}", f"{max(peaks) / 1e9:.2f}"]


def print_result(row: str, ours: list[Cost], rivals: dict[str, list[Cost]]) -> None:
    if not rivals:
        print_row(f"`{row}`", *cost_cells(ours), *[""] * 4)
    for name, theirs in rivals.items():
        ratios = [a.seconds / b.seconds for a, b in zip(ours, theirs, strict=True)]
        ratio = f"**{median(ratios):.2f}** ({min(ratios):.2f} to {max(ratios):.2f})"
        print_row(f"`{row}`", *cost_cells(ours), name, *cost_cells(theirs), ratio)


def read_options() -> argparse.Namespace:
    parser = command_line(__doc__)
    add = parser.add_argument
    add("--release", type=Path, metavar="PATH", help="another checkout, with its kernels built")
    add("--rows", nargs="+", default=[""], metavar="START", help=f"of: {', '.join(ROWS)}")
    add("--peer", nargs=3, action="append", default=[], metavar=("ROW", "NAME", "COMMAND"))
    add("--rounds", type=int, default=5, help="turns that each takes (default: 5)")
    add("--device", default="cpu", help="on any other, the kernels' rows are left out")
    add("--burst", type=Path, help="an .npz file to use in place of the 12 MP case")
    options = parser.parse_args()

    for start in options.rows:
        if not any(row.startswith(start) for row in ROWS):
            parser.error(f"no row starts with {start!r}; the rows are {', '.join(ROWS)}")
    options.rows = [
        row
        for row in ROWS
        if row.startswith(tuple(options.rows)) and (options.device == "cpu" or "kernels" not in row)
    ]
    for row, name, _ in options.peer:
        if row not in options.rows:
            parser.error(f"the row of {name} must be one of {', '.join(options.rows)}")
    if options.release and not (options.release / "torch_hdrplus").is_dir():
        parser.error(f"{options.release} holds no torch_hdrplus")
    if options.rounds < 1:
        parser.error("--rounds must be 1 or more")
    return options


def main() -> None:
    options = read_options()
    # An installed package has its bytecode, so the command should not be timed compiling its own.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as scratch:
        burst = options.burst or Path(scratch, "burst.npz")
        paths = {"burst": burst.resolve(), "frames": Path(scratch, "frames")}
        if options.burst is None:
            in_new_process(speed_tasks.write_speed_case, burst)
        print(in_new_process(speed_tasks.write_frames, burst, paths["frames"], options.device))
        print()
        print_header("Row", "Seconds", "GB", "Rival", "Its seconds", "Its GB", "Ratio of times")
        for row in options.rows:
            with ExitStack() as stack:
                prepare = partial(checkout_turn, paths=paths, device=options.device, stack=stack)
                ours, rivals = prepare(row, THIS_CHECKOUT), {}
                if row in OWN_RIVALS and options.device == "cpu":
                    rivals[f"`{OWN_RIVALS[row]}`"] = prepare(OWN_RIVALS[row], THIS_CHECKOUT)
                if options.release:
                    rivals["Release"] = prepare(row, options.release.resolve())
                for peers_row, name, command in options.peer:
                    if peers_row == row:
                        rivals[name] = command_turn(shlex.split(command), paths)
                our_costs, *their_costs = take_turns([ours, *rivals.values()], options.rounds)
            print_result(row, our_costs, dict(zip(rivals, their_costs, strict=True)))


if __name__ == "__main__":
    main()
