"""Scenes to judge the default look by, and measurements of the window burst.

    HDRPLUS_TEST_DATA=... python experiments/finishing_looks.py FOLDER

writes finishing-window.jpg (whole and at 100%) and finishing-scenes.jpg (a well-lit and a
dark synthetic burst). Each shows the minimal, the paper's and the full finishing side by side.
Only the second belongs in docs/images: the first is made from data under another licence.
"""

import os
import sys
from pathlib import Path

import torch
from torch.nn import functional

import torch_hdrplus as hp
from tests.support.looks import (
    DAYLIGHT,
    DUSK,
    finishes,
    synthetic,
    window_figures,
)


def main() -> None:
    folder, preset = Path(sys.argv[1]), "adaptive"
    window = finishes(hp.read_burst(Path(os.environ["HDRPLUS_TEST_DATA"], "window")), preset)
    figures = [window_figures(picture, window["minimal"]) for picture in window.values()]
    print("| | " + " | ".join(window) + " |\n|---|---|---|---|")
    for name in figures[0]:
        print(f"| {name} | " + " | ".join(f"{column[name]:.2f}" for column in figures) + " |")

    pictures = torch.stack(list(window.values()))
    whole = functional.interpolate(pictures, (400, 400), mode="bilinear", antialias=True)
    sheet = torch.cat(list(torch.cat([whole, pictures[..., 330:600, 360:760]], -2)), -1)
    hp.write_picture(folder / "finishing-window.jpg", sheet, quality=85)
    bursts = synthetic("astronaut", *DAYLIGHT), synthetic("rocket", *DUSK)
    rows = [torch.cat(list(finishes(burst, preset).values()), -1) for burst in bursts]
    hp.write_picture(folder / "finishing-scenes.jpg", torch.cat(rows, -2), quality=80)


if __name__ == "__main__":
    main()
