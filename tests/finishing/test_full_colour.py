"""`hp.demosaic`, and the Finisher on the planes of `super_resolve`."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import skimage.data
import torch
import torch.nn.functional as F

import torch_hdrplus as hp
from tests.support.bursts import random
from tests.support.colour_bursts import SENSOR_RESPONSE, colour_score, decoded, mosaic_of
from torch_hdrplus.finishing import full_colour
from torch_hdrplus.finishing.settings import STAGES


@pytest.mark.parametrize("pattern", ["RGGB", "GRBG", "GBRG", "BGGR"])
def test_the_measured_samples_keep_their_values(pattern):
    planes = random(2, 4, 9, 13) * 1.5 - 0.2
    kept = hp.pack(hp.demosaic(planes, pattern), pattern)[:, [0, 1, 1, 2], [0, 1, 2, 3]]
    torch.testing.assert_close(kept, planes, atol=1e-5, rtol=0)


def test_it_beats_opencvs_edge_aware_method():
    truth = np.float32(decoded(skimage.data.chelsea()[:300, :450]) * SENSOR_RESPONSE)
    mosaic = mosaic_of(truth)
    theirs = cv2.cvtColor(np.uint16(65535 * mosaic), cv2.COLOR_BayerBG2RGB_EA) / 65535
    ours, truth = hp.demosaic(hp.pack(torch.from_numpy(mosaic), "RGGB")), truth.transpose(2, 0, 1)
    assert colour_score(ours, truth) > colour_score(theirs.transpose(2, 0, 1), truth) + 5


def test_tiles_batches_and_gradients(monkeypatch):
    planes = (random(2, 4, 11, 14) * torch.tensor([1, 0.01])[:, None, None, None]).double()
    alone = torch.stack([hp.demosaic(each) for each in planes])
    monkeypatch.setattr(full_colour, "tile_side", lambda planes, tracked: 9)
    torch.testing.assert_close(hp.demosaic(planes), alone)
    assert torch.autograd.gradcheck(hp.demosaic, planes[0].requires_grad_(), fast_mode=True)


@pytest.mark.parametrize(
    "planes, pattern, words",
    [
        (torch.zeros(3, 4, 4), "RGGB", r"planes must be \(..., 4, H, W\)"),
        (torch.zeros(4, 4, 4).long(), "RGGB", "planes must be a floating-point"),
        (torch.zeros(4, 4, 4), ("RRGG", "RRGG", "GGBB", "GGBB"), "needs a Bayer mosaic"),
    ],
)
def test_bad_input(planes, pattern, words):
    with pytest.raises(hp.ArgumentError, match=words):
        hp.demosaic(planes, pattern)


def test_the_metadata_at_a_scale():
    shading = torch.tensor([1.0, 2, 4, 5])[:, None, None].expand(4, 2, 3)
    noise = torch.tensor([[1.0, 0], [2, 1], [4, 3], [5, 0]])
    scaled = hp.Metadata(size=(7, 9), shading=shading, noise=noise).at_scale(3)
    assert (scaled.pattern, scaled.size, scaled.crop, scaled.scale) == (
        None,
        None,
        (0, 0, 21, 27),
        3,
    )
    assert scaled.shading[:, 0, 0].tolist() == [1, 3, 5]
    assert scaled.noise.tolist() == [[1, 0], [3, 2], [5, 0]]
    with pytest.raises(hp.ArgumentError, match="at_scale"):
        hp.Finisher()(random(4, 8, 8), hp.Metadata(scale=2))


@pytest.mark.parametrize("stage", ["sharpen", "chroma_denoise", "chromatic_aberration", "tone_map"])
@torch.no_grad()
def test_a_stage_acts_on_the_same_detail_at_any_scale(stage):
    small = torch.from_numpy(decoded(skimage.data.coffee()[100:196, 200:296])).movedim(2, 0) / 8
    small = small + 0.01 * (random(3, 96, 96) - 0.5)
    large = F.interpolate(small[None], scale_factor=3)[0]
    metadata = hp.Metadata(white_balance=(1.0, 1.0, 1.0), noise=torch.tensor([0, 1e-5]))
    stages = dict.fromkeys(STAGES, False) | {"srgb": True, "auto_gain": True, stage: True}
    expected = hp.Finisher(**stages)(small, metadata.at_scale(1))
    suited, unsuited = (
        (F.avg_pool2d(hp.Finisher(**stages)(large, metadata.at_scale(scale)), 3) - expected).std()
        for scale in (3, 1)
    )
    assert suited < 0.8 * unsuited


def test_a_lone_bright_pixel_of_a_full_colour_merge_stays():
    planes, plain = torch.full((3, 16, 16), 0.1), hp.Metadata(pattern=None, white_balance=(1, 1, 1))
    planes[:, 8, 8] = 0.9
    finisher = hp.Finisher(**dict.fromkeys(STAGES, False) | {"hot_pixels": True})
    assert finisher(planes, replace(plain, scale=1)).max() == pytest.approx(0.9)
    planes[1:, 8, 8] = 0.1
    assert finisher(planes, plain).max() < 0.2 < finisher(planes, replace(plain, scale=1)).max()
