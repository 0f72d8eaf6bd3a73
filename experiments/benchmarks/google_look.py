"""How close each finishing of Google's merged.dng comes to Google's final.jpg.

    python -m experiments.benchmarks.google_look [-o PICTURE.jpg]

It needs google-result; see docs/data.md. The picture shows ours, Google's and the paper's.
"""

from pathlib import Path

import numpy as np
import torch

import torch_hdrplus as hp
from experiments.common import command_line, print_header, print_row, required_data
from tests.support.googles_picture import colour_difference, finishes


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("-o", "--output", type=Path)
    output = parser.parse_args().output

    pictures = finishes(required_data("google-result"))
    print_header("Finishing", "Mean ΔE2000", "95th percentile")
    for name in ("full", "paper", "minimal"):
        difference = colour_difference(pictures[name], pictures["google"])
        print_row(name, float(difference.mean()), float(np.percentile(difference, 95)))
    if output:
        hp.write_picture(output, torch.cat([pictures[k] for k in ("full", "google", "paper")], -1))


if __name__ == "__main__":
    main()
