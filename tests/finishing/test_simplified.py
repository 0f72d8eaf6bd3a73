import cv2
import numpy as np
import pytest
import torch

import torch_hdrplus as hp
from tests.support.colour_chart import fusion_difference
from tests.support.scenes import scene
from torch_hdrplus.finishing.simplified import automatic_gain, finish_minimal, finish_paper


def gamma(x):
    return np.where(x <= 0.0031308, 12.92 * x, 1.055 * np.abs(x) ** (1 / 2.4) - 0.055)


def section_5_2(rgb, gain):
    """The paper's steps with OpenCV, on `(rows, columns, 3)`."""
    grey = rgb.mean(-1)
    exposures = [np.float32(255 * gamma(x)) for x in (grey, (gain * grey).clip(0, 1))]
    fused = cv2.createMergeMertens(0, 0, 1).process(exposures).clip(0, 1)
    fused = np.where(fused <= 0.04045, fused / 12.92, ((fused + 0.055) / 1.055) ** 2.4)
    x = (rgb * (fused / grey)[..., None]).clip(0, 1)
    image = gamma((x - 0.075 * np.sin(2 * np.pi * x)).clip(0, 1))
    sharpened = []
    for amount, sigma, threshold in zip((1, 0.5, 0.5), (1, 2, 4), (0.02, 0.04, 0.06), strict=True):
        size = (6 * sigma + 1,) * 2
        detail = image - cv2.GaussianBlur(image, size, sigma, borderType=cv2.BORDER_REPLICATE)
        sharpened.append(np.where(abs(detail) > threshold, image + amount * detail, image))
    return np.mean(sharpened, 0).clip(0, 1)


@pytest.mark.parametrize("size", [(64, 64), (37, 91), (130, 77), (2, 3), (1, 5)])
def test_fusion_equals_opencvs_merge_mertens(size, device):
    assert fusion_difference(scene(*size).mean(0).to(device), gain=8) < 1e-5


def test_paper_finishing_equals_the_papers_steps_done_with_opencv(device):
    linear = scene(60, 83)
    linear[:, 20:30, 30:50] = 0.7
    ours = finish_paper(linear.to(device), gain=6).cpu().permute(1, 2, 0).numpy()
    difference = abs(ours - section_5_2(linear.permute(1, 2, 0).numpy(), 6))
    # A pixel on a mask's threshold may fall on either side of it.
    assert (difference > 1e-4).mean() < 1e-3


def test_automatic_gain_exposes_each_picture_to_mid_grey_within_its_bounds(device):
    levels = torch.tensor([0.02, 0.1, 0.6, 0.0], device=device).view(4, 1, 1).expand(4, 8, 8)
    gains = automatic_gain(levels).flatten().tolist()
    assert gains == pytest.approx([0.21404 / 0.02, 0.21404 / 0.1, 1, 32], rel=1e-3)


def test_a_batch_gives_what_its_items_give(device):
    batch = torch.stack([scene(20, 30), 0.1 * scene(20, 30, 1), torch.zeros(3, 20, 30)]).to(device)
    alone = torch.stack([finish_paper(item) for item in batch])
    torch.testing.assert_close(finish_paper(batch), alone)


def test_minimal_finishing_is_the_srgb_curve():
    linear = torch.tensor([-0.1, 0.002, 0.18, 1.5]).expand(3, 1, 4)
    assert finish_minimal(linear)[0, 0].tolist() == pytest.approx(
        [0, 0.02584, 0.46136, 1], abs=1e-5
    )


@pytest.mark.parametrize("finish", [finish_paper, finish_minimal])
def test_planes_are_refused(finish):
    with pytest.raises(hp.ArgumentError, match="3, rows, columns"):
        finish(torch.zeros(4, 8, 8))
