"""The picture at the top of the README: one frame of a real burst, and the merge of all nine.

    python -m experiments.figures.real_burst [-o docs/images]

It needs the window burst (see docs/data.md), and shares that burst's licence, CC BY-SA 4.0.
"""

import cv2
import numpy as np
import torch
from torch.nn import functional

import torch_hdrplus as hp
from experiments.common import required_data
from experiments.figures.panels import output_folder, panel, write_sheet

SIDE = 400  # of each panel's height
TOP, LEFT, COLUMNS = 330, 520, 290  # of the detail
BRIGHTER = 2  # the detail's gain over the default, since it lies in the shadows


@torch.no_grad()
def main() -> None:
    folder, burst = output_folder(__doc__), hp.read_burst(required_data("window"))
    model = hp.HDRPlus.from_preset("adaptive")
    merged = model(burst.frames, burst.noise, burst.reference, bracket=burst.bracket)

    picture = hp.Finisher()(merged, burst.metadata)
    small = functional.interpolate(picture[None], (SIDE, SIDE), mode="bilinear", antialias=True)[0]
    scale = SIDE / picture.shape[-1]
    whole = panel(small, "Merged and finished")
    corners = np.array([[LEFT, TOP], [LEFT + COLUMNS, TOP + SIDE]]) * scale + (2, 24)
    cv2.rectangle(whole, *corners.round().astype(int).tolist(), (255, 255, 255))

    # Both details get the merge's gain and tone mapping, and no stage that hides or lifts noise.
    finisher = hp.Finisher(
        tone_map={"gain": BRIGHTER}, hot_pixels=False, chroma_denoise=False, sharpen=False
    )
    overview = hp.Finisher.overview(merged, burst.metadata)
    details = {
        "One frame, at 100%": burst.frames[burst.reference],
        f"{len(burst.frames)} frames merged, at 100%": merged,
    }
    panels = [whole]
    for label, planes in details.items():
        detail = finisher(planes, burst.metadata, overview=overview)
        panels.append(panel(detail[:, TOP : TOP + SIDE, LEFT : LEFT + COLUMNS], label))
    write_sheet(folder / "real-burst.jpg", np.hstack(panels), quality=92)


if __name__ == "__main__":
    main()
