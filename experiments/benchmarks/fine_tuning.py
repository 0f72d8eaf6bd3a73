"""What `hdrplus tune` gains for `deep` on pairs whose noise it was not trained for.

    python -m experiments.benchmarks.fine_tuning [STEPS ...]

The sensor smears its noise along the rows, and adds stripes to the columns of each frame. The pairs
are bare TIFF files, named as in CRVD, and the scores are of photographs that were not tuned on.
"""

import csv
import sys
import tempfile
from pathlib import Path
from statistics import fmean

import numpy as np
import tifffile

from experiments.benchmarks.processes import run_command
from experiments.common import command_line, print_header, print_row
from tests.support import field

TUNED_ON = ("astronaut", "rocket", "immunohistochemistry", "hubble_deep_field")
SCORED_ON = ("chelsea", "coffee")
ISOS, LEVELS = (1600, 6400), (240, 4095)
READING = ["--truth=*_clean.tiff", "--pattern=RGGB", "--black-level=240", "--white-level=4095"]


def write_pairs(root: Path, photos: tuple[str, ...], seed: int) -> None:
    rng = np.random.default_rng(seed)
    for name in photos:
        clean = field.mosaics(field.views(field.photo(name), 7, shake=4))
        for iso in ISOS:
            shot, read = field.phone_noise(iso)
            grain = rng.standard_normal(clean.shape)
            smeared = sum(np.roll(grain, step, 2) * 0.6**step for step in range(8)) * 0.8
            stripes = rng.normal(0, 0.5 * read**0.5, (len(clean), 1, clean.shape[2]))
            noise = np.sqrt(shot * clean + read) * smeared + stripes
            (folder := root / name / f"ISO{iso}").mkdir(parents=True)
            for kind, offset in (("noisy0", noise), ("clean", 0)):
                for k, frame in enumerate(field.expose(clean, (0, 0), offset, LEVELS), 1):
                    tifffile.imwrite(folder / f"frame{k}_{kind}.tiff", frame)


def hdrplus(*words: object) -> float:
    return run_command([sys.executable, "-m", "torch_hdrplus", *map(str, words)])[0].seconds


def score(folder: Path, preset: object) -> float:
    hdrplus("eval", folder / "scored", *READING, "--preset", preset, "-o", folder)
    with (folder / "eval.csv").open() as file:
        return fmean(float(row["merged_psnr"]) for row in csv.DictReader(file))


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("steps", nargs="*", type=int, default=[100, 300])
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, tuned = Path(scratch), Path(scratch, "tuned.json")
        write_pairs(folder / "pairs", TUNED_ON, seed=0)
        write_pairs(folder / "scored", SCORED_ON, seed=1)
        print_header("Preset", "PSNR", "Minutes of tuning")
        for preset in ("adaptive", "deep"):
            print_row(f"`{preset}`", score(folder, preset), "")
        for steps in args.steps:
            recipe = "--preset", "deep", "--steps", steps, "-o", tuned
            seconds = hdrplus("tune", folder / "pairs", *READING, *recipe)
            print_row(f"`deep` after {steps} steps", score(folder, tuned), f"{seconds / 60:.1f}")


if __name__ == "__main__":
    main()
