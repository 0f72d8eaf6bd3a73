"""How close each finishing of Google's merged.dng comes to Google's final.jpg.

    HDRPLUS_TEST_DATA=... python experiments/finishing_google.py [PICTURE.jpg]

PICTURE gets ours, Google's and the paper's side by side.
"""

import os
import sys
from pathlib import Path

import numpy as np
import torch

import torch_hdrplus as hp
from tests.support.googles_picture import colour_difference, finishes, resized


def main() -> None:
    pictures = finishes(Path(os.environ["HDRPLUS_TEST_DATA"], "google-result"))
    print("| Finishing | Mean ΔE2000 | 95th percentile |\n|---|---|---|")
    for name in ("full", "paper", "minimal"):
        difference = colour_difference(pictures[name], pictures["google"])
        print(f"| {name} | {difference.mean():.2f} | {np.percentile(difference, 95):.2f} |")
    if len(sys.argv) > 1:
        row = [resized(pictures[name], (400, 300)) for name in ("full", "google", "paper")]
        hp.write_picture(sys.argv[1], torch.cat(row, -1), quality=88)


if __name__ == "__main__":
    main()
