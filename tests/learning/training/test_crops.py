from dataclasses import replace

import numpy as np
import pytest
import torch

import torch_hdrplus as hp
from torch_hdrplus.core.geometry import cut
from torch_hdrplus.learning import synthetic_burst
from torch_hdrplus.learning.training.crops import choose_boxes, cut_crop


@pytest.mark.parametrize("tile", [16, 32])
@pytest.mark.parametrize("fractional", [False, True])
def test_a_crop_merges_to_the_pixels_of_the_whole(tile, fractional, device):
    example = synthetic_burst(size=(18 * tile + 6, 26 * tile), frames=3, shake=12, seed=0)
    burst, generator = example.burst, torch.Generator().manual_seed(0)
    model = hp.HDRPlus(200, 1, alignment=hp.AlignSettings(tiles=(tile, 16, 16, 8)))
    motion = model.align(burst.frames)
    wild = torch.rand(motion.shape[:-1], generator=generator)[..., None] < 0.1
    motion = motion + wild * torch.randint(-200, 200, motion.shape, generator=generator)
    motion += fractional * (0.9 * torch.rand(motion.shape, generator=generator) - 0.45)
    motion[0] = 0
    with torch.no_grad():
        whole = model(burst.frames, burst.noise, motion=motion)
        boxes = choose_boxes(example, tile, 10, np.random.default_rng(0))
        assert len(boxes) == 2
        for box in boxes:
            crop = cut_crop(example, motion, tile, box)
            assert crop.frames.shape[-1] == 8 * tile
            assert torch.allclose(
                crop.merged_by(model.to(device)).cpu(), cut(whole, box), atol=1e-5
            )


def test_boxes_stay_where_the_target_is_known():
    rng = np.random.default_rng(0)
    example = synthetic_burst(size=(16, 16), frames=1, seed=0)
    for _ in range(200):
        size = rng.integers(8, 500, 2)
        corner = rng.integers(size // 2)
        extent = rng.integers(1, size - corner + 1)
        burst = replace(example.burst, frames=torch.empty(1, 4, *size, device="meta"))
        placed = replace(example, burst=burst, valid=(*corner.tolist(), *extent.tolist()))
        boxes = np.array(choose_boxes(placed, 16, 5, rng))
        assert 1 <= len(boxes) <= 5
        assert (boxes[:, :2] >= corner).all()
        assert (boxes[:, 2:] > 0).all()
        assert (boxes[:, :2] + boxes[:, 2:] <= corner + extent).all()
