"""How much `deep` would gain on the two video cases of `versus_deep` from a better alignment.

python -m experiments.benchmarks.dense_flow [PRESET]

A dense TV-L1 flow, the kind that RVDD uses, replaces the motion of the tiles. It is found from the
noisy frames, and then from the clean clip, which no real method could do.
"""

import math
from unittest.mock import patch

import cv2
import numpy as np
import torch
from skimage.registration import optical_flow_tvl1
from torch import Tensor

import torch_hdrplus as hp
from experiments.common import command_line, print_header, print_row, required_data
from torch_hdrplus.merging.deep import CELL, merge
from torch_hdrplus.merging.deep.layers import shrunk

CASES = ("video-3200", "video-12800")
# The part of the clip's first eight frames that the cases show, in pixels of the sensor.
CROP = np.s_[104:616, 384:896]


def flow_of(greys: np.ndarray, reference: int) -> Tensor:
    """`(N, 2, H, W)` (dy, dx)."""
    flows = [optical_flow_tvl1(greys[reference], each, num_warp=10) for each in greys]
    return torch.from_numpy(np.stack(flows))


def merge_along(model: hp.HDRPlus, frames: Tensor, noise: Tensor, reference: int, flow: Tensor):
    """The tiles take the flow's means, and the realignment starts from the flow itself."""
    usual = merge.realigned_misfits

    def along_the_flow(inputs, views, realignment, run):
        def moved(frames, _):
            start = shrunk(flow[run], CELL)
            return realignment.moved(frames, start + realignment._step(frames, start))

        return usual(inputs, views, moved, run)

    with patch.object(merge, "realigned_misfits", along_the_flow):
        return model(frames, noise, reference, motion=hp.flow_to_motion(flow.flip(1)))


def scores(model: hp.HDRPlus, name: str, clean: np.ndarray) -> list[float]:
    with np.load(required_data("versus-deep") / f"{name}.npz") as case:
        frames, noise, truth = (
            torch.from_numpy(case[key]).float() for key in ("frames", "noise", "truth")
        )
        reference, scored = int(case["reference"]), case["scored"]
    merges = [model(frames, noise, reference)]
    for greys in (frames.mean(1).clamp(min=0).sqrt().numpy(), clean):
        merges.append(merge_along(model, frames, noise, reference, flow_of(greys, reference)))
    draws = torch.randn(frames.shape, generator=torch.Generator().manual_seed(0))
    shot, read = noise.T[..., None, None]
    merges.append(model(truth + (shot * truth + read).clamp(min=0).sqrt() * draws, noise))
    return [-10 * math.log10((x - truth)[:, scored].square().mean()) for x in merges]


@torch.no_grad()
def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("preset", nargs="?", default="deep")
    model = hp.HDRPlus.from_preset(parser.parse_args().preset)
    paths = sorted(required_data("video").glob("*.png"))[:8]
    clip = np.stack([cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)[CROP] for path in paths])
    clean = shrunk(torch.from_numpy(clip)[:, None] / 255, 2)[:, 0].numpy()
    print_header(
        "", "Our motion", "Flow of the noisy frames", "Flow of the clean clip", "No motion"
    )
    for name in CASES:
        print_row(name, *scores(model, name, clean))


if __name__ == "__main__":
    main()
