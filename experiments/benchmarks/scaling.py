"""How the whole command's time and memory grow with long bursts and with large frames.

    python -m experiments.benchmarks.scaling [--scale 0.25] [-- FLAGS OF PROCESS]

Runs `hdrplus process` on 8 frames of 12 MP, 80 of 12 MP and 8 of 120 MP. Time should grow no
faster than the pixels, and peak memory by at most 8 bytes for each added pixel; the exit status is
1 if either is missed. At full scale it needs 2 GB of disk and 8 GB of memory. `--scale` multiplies
the sides of the frames, for a trial: in small frames the working memory outweighs the pixels, and
the bound may be missed. Needs Linux or macOS.
"""

import math
import statistics
import sys
import tempfile
from pathlib import Path

from experiments.benchmarks.processes import in_new_process, run_command
from experiments.common import command_line, print_header, print_row

# Frames, rows, columns. The first is the one that the others are compared with.
BURSTS = [(8, 3024, 4032), (80, 3024, 4032), (8, 9504, 12672)]
MOST_BYTES_PER_PIXEL = 8
# Linear growth keeps the time per pixel level. This much more is allowed for timing noise.
MOST_TIME_RATIO = 1.25
PATCH = (756, 1008)


def write_burst(folder, count, rows, columns):
    """A synthetic handheld burst, repeated side by side to fill the frames."""
    from torch_hdrplus.io.writers.dng import write_camera_dng
    from torch_hdrplus.learning import synthetic_burst

    burst = synthetic_burst(size=PATCH, frames=count, seed=0).burst
    repeats = (1, math.ceil(rows / PATCH[0]), math.ceil(columns / PATCH[1]))
    for index, patch in enumerate(burst.frames):
        planes = patch.repeat(repeats)[:, : rows // 2, : columns // 2]
        write_camera_dng(folder / f"{index}.dng", planes, burst.metadata, iso=800)


def measure(shape, options):
    with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
        burst = Path(scratch, "burst")
        in_new_process(write_burst, burst, *shape)
        command = [sys.executable, "-m", "torch_hdrplus", "process", burst, *options.flags]
        command += ["-o", Path(scratch, "out")]
        runs = [run_command(command)[0] for _ in range(options.repeats)]
    return statistics.median(seconds for seconds, _ in runs), max(peak for _, peak in runs)


def main():
    parser = command_line(__doc__)
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", help="where the frames are written; default: the system's")
    parser.add_argument("flags", nargs="*", help="for hdrplus process, after --")
    options = parser.parse_args()

    print_header(
        "Burst", "Seconds", "ns per pixel", "Over the first", "Peak GB", "Bytes per added pixel"
    )
    first, met = None, True
    for count, *sides in BURSTS:
        rows, columns = (2 * round(side * options.scale / 2) for side in sides)
        pixels = count * rows * columns
        seconds, peak = measure((count, rows, columns), options)
        first_pixels, first_seconds, first_peak = first = first or (pixels, seconds, peak)
        ratio = (seconds / pixels) / (first_seconds / first_pixels)
        added = (peak - first_peak) / (pixels - first_pixels) if pixels > first_pixels else None
        met &= ratio <= MOST_TIME_RATIO and (added or 0) <= MOST_BYTES_PER_PIXEL
        print_row(
            f"{count} x {rows * columns / 1e6:.3g} MP",
            f"{seconds:.1f}",
            f"{1e9 * seconds / pixels:.1f}",
            ratio,
            peak / 1e9,
            "" if added is None else added,
        )
    sys.exit(0 if met else "time or memory grew faster than allowed")


if __name__ == "__main__":
    main()
