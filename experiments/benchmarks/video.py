"""Peak memory and flicker of `hdrplus video`, on a short and a long clip of a still scene.

python -m experiments.benchmarks.video [FRAMES ...]
"""

import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np

from experiments.benchmarks.processes import in_new_process, run_command
from experiments.common import command_line, print_header, print_row

SIZE, ISO = (1080, 1920), 1600


def write_clip(folder: Path, count: int) -> None:
    from tests.support import field  # It loads torch, whose memory this process must not hold.

    clean = field.mosaics(field.views(field.photo("astronaut", SIZE), 1))
    noise = field.phone_noise(ISO)
    for index in range(count):
        field.write(folder, field.expose(clean, noise, seed=index), noise, iso=ISO)
        (folder / "00.dng").rename(folder / f"frame{index:05}.dng")


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=[30, 300], metavar="FRAMES")
    print_header("Frames", "Peak GB", "Range of the mean brightness, of 255")
    for count in parser.parse_args().counts:
        with tempfile.TemporaryDirectory() as scratch:
            clip, out = Path(scratch, "clip"), Path(scratch, "out")
            in_new_process(write_clip, clip, count)
            cost, _ = run_command([sys.executable, "-m", "torch_hdrplus", "video", clip, "-o", out])
            means = [cv2.imread(str(path)).mean() for path in out.glob("*.jpg")]
            print_row(count, cost.peak_bytes / 1e9, float(np.ptp(means)))


if __name__ == "__main__":
    main()
