"""Packing of mosaics, and the sRGB curve."""

import kornia
import pytest
import torch

from tests.support.bursts import random
from torch_hdrplus.core.mosaic import BAYER_PATTERNS, join_planes, plane_colours, split_planes
from torch_hdrplus.core.srgb import decode_srgb, encode_srgb


@pytest.mark.parametrize(
    "pattern, order",
    list(
        zip(BAYER_PATTERNS, [[0, 1, 2, 3], [1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]], strict=True)
    ),
)
def test_bayer_planes_are_red_its_green_the_other_green_and_blue(pattern, order):
    assert split_planes(torch.arange(4).view(2, 2), pattern).flatten().tolist() == order
    assert plane_colours(pattern) == "RGGB"


@pytest.mark.parametrize("pattern", [*BAYER_PATTERNS, ("RGB", "GBR"), ("CY", "GM", "YC", "GM")])
@pytest.mark.parametrize("size", [(12, 12), (13, 7)])
def test_unpacking_undoes_packing(pattern, size):
    mosaic = random(2, *size)
    assert torch.equal(join_planes(split_planes(mosaic, pattern), pattern, size), mosaic)


def test_the_srgb_curve_agrees_with_kornia():
    linear = random(3, 20, 20) ** 4
    torch.testing.assert_close(encode_srgb(linear), kornia.color.linear_rgb_to_rgb(linear))
    torch.testing.assert_close(decode_srgb(encode_srgb(linear)), linear)
