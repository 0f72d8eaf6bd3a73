"""Does `hdrplus tune`, with its defaults, find the factors that made a dataset's targets?

python -m experiments.benchmarks.factor_recovery [--rows 1]
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import torch_hdrplus as hp
from experiments.common import command_line, print_header, print_row
from tests.support.stand_in import curve_error, write_stand_in

# τ, s, slopes, bursts, and the sensor's rows and columns.
TRIALS = [
    (20, 1, (1, 1, 1, 1), 12, (768, 1024)),
    (300, 0.02, (1, 1, 1, 1), 4, (480, 640)),
    (4, 6, (0.3, 0.7, 1, 2), 4, (480, 640)),
    (40, 0.5, (2, 1.2, 0.5, 0.3), 2, (256, 256)),
]


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--rows", type=int, default=len(TRIALS), help="how many trials to run")
    trials = TRIALS[: parser.parse_args().rows]
    print_header("Targets' τ, s, slopes", "Bursts", "τ, s found", "Error of τ", "Of the curve")
    for seed, (tau, s, slopes, count, size) in enumerate(trials):
        wanted = hp.HDRPlus(tau, s, slopes)
        with tempfile.TemporaryDirectory() as folder:
            dataset = write_stand_in(Path(folder, "set"), wanted, count=count, size=size, seed=seed)
            preset = Path(folder, "preset.json")
            command = [sys.executable, "-m", "torch_hdrplus", "tune", dataset, "-o", preset]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            found = hp.HDRPlus.from_preset(preset)
        print_row(
            f"{tau}, {s}, {slopes}",
            f"{count} of {size[1]} x {size[0]}",
            f"{found.tau.item():.2f}, {found.s.item():.4f}",
            f"{abs(found.tau.item() / tau - 1):.2%}",
            f"{curve_error(found, wanted):.2%}",
        )


if __name__ == "__main__":
    main()
