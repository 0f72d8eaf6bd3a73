"""The usual merge beside the full-colour one, at 200%: a real burst, and a simulated zone plate.

    python -m experiments.figures.full_colour_crops [-o docs/images]

It needs the window burst (see docs/data.md), and shares that burst's licence, CC BY-SA 4.0.
"""

import numpy as np
import torch
from torch.nn import functional

import torch_hdrplus as hp
from experiments.common import required_data
from experiments.figures.panels import output_folder, panel, write_sheet
from tests.support.colour_bursts import SENSOR_RESPONSE, colour_burst, zone_plate
from torch_hdrplus.core.geometry import Box


def row(burst: hp.Burst, box: Box, finisher: hp.Finisher) -> np.ndarray:
    model, given = hp.HDRPlus.from_preset("adaptive"), (burst.frames, burst.noise, burst.reference)
    pictures = {"The usual merge": (1, finisher(model(*given), burst.metadata))}
    for scale in (1, 2):
        resolved = model.super_resolve(*given, scale=scale, pattern=burst.metadata.pattern)
        pictures[f"--scale {scale}"] = scale, finisher(resolved, burst.metadata.at_scale(scale))
    panels = []
    for label, (scale, picture) in pictures.items():
        part = box.in_pixels(scale, scale).of(picture)[None]
        panels.append(panel(functional.interpolate(part, scale_factor=2 // scale)[0], label))
    return np.hstack(panels)


@torch.no_grad()
def main() -> None:
    folder, window = output_folder(__doc__), hp.read_burst(required_data("window"))
    case = colour_burst(zone_plate(640), scale=2, iso=50, seed=0, mover=0)
    noise, gains = torch.tensor(case.noise), tuple((1 / SENSOR_RESPONSE).tolist())
    metadata = hp.Metadata(white_balance=gains, noise=noise, frame_count=len(case.frames))
    chart = hp.Burst(
        frames=hp.pack(torch.from_numpy(case.frames), "RGGB"), noise=noise, metadata=metadata
    )
    rows = [
        row(window, Box(330, 200, 150, 160), hp.Finisher()),
        row(chart, Box(150, 150, 150, 160), hp.Finisher(look=False)),
    ]
    write_sheet(folder / "full-colour-crops.jpg", np.vstack(rows), quality=92)


if __name__ == "__main__":
    main()
