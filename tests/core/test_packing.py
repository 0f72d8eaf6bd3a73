"""`hp.pack` and `hp.unpack`."""

import numpy as np
import pytest
import torch
from torch.nn.functional import pixel_unshuffle

import torch_hdrplus as hp
from tests.support.bursts import random
from torch_hdrplus.io.writers.dng import write_camera_dng

# Where R, Gr, Gb and B lie among the four pixels, row by row.
ORDERS = {"RGGB": [0, 1, 2, 3], "GRBG": [1, 0, 3, 2], "GBRG": [2, 3, 0, 1], "BGGR": [3, 2, 1, 0]}


@pytest.mark.parametrize("name", ORDERS)
@pytest.mark.parametrize("batch", [(), (3,), (2, 1, 3), (0,)])
def test_planes_are_torchs_pixel_unshuffle_in_the_order_r_gr_gb_b(name, batch, device):
    mosaic = random(*batch, 10, 6).to(device).mT
    planes = hp.pack(mosaic, name)
    assert planes.shape == (*batch, 4, 3, 5)
    if mosaic.numel():
        assert torch.equal(
            planes, pixel_unshuffle(mosaic.unsqueeze(-3), 2)[..., ORDERS[name], :, :]
        )
    assert torch.equal(hp.unpack(planes, name), mosaic)
    for spelling in (name.lower(), (name[:2], name[2:]), [name[:2], name[2:]]):
        assert torch.equal(hp.pack(mosaic, spelling), planes)


@pytest.mark.parametrize("name", ORDERS)
def test_a_files_mosaic_as_libraw_reads_it_packs_to_the_readers_planes(name, tmp_path):
    import rawpy

    path, metadata = tmp_path / "0.dng", hp.Metadata(pattern=(name[:2], name[2:]))
    write_camera_dng(path, random(4, 32, 32), metadata, iso=100)
    with rawpy.imread(str(path)) as raw:
        black = raw.black_level_per_channel[0]
        levels = (raw.raw_image_visible.astype(np.float32) - black) / (raw.white_level - black)
    planes = hp.read_burst([path], noise=(1e-3, 1e-5)).frames[0]
    torch.testing.assert_close(hp.pack(torch.from_numpy(levels), name), planes)


@pytest.mark.parametrize("dtype", [torch.uint8, torch.uint16, torch.int64, torch.bool, torch.half])
def test_the_type_is_kept(dtype):
    mosaic = torch.arange(24).view(4, 6).to(dtype)
    planes = hp.pack(mosaic, "GBRG")
    assert planes.dtype == hp.unpack(planes, "GBRG").dtype == dtype
    assert hp.unpack(planes, "GBRG").tolist() == mosaic.tolist()


def test_another_period_gives_a_plane_for_each_pixel():
    mosaic, pattern = random(2, 6, 9), ("RGB", "GBR", "BRG")
    assert torch.equal(hp.pack(mosaic, pattern), pixel_unshuffle(mosaic[:, None], 3))
    assert torch.equal(hp.unpack(hp.pack(mosaic, pattern), pattern), mosaic)


def test_gradients_and_transforms():
    def repacked(mosaic):
        return hp.unpack(hp.pack(mosaic, "GRBG").square(), "BGGR")

    mosaic = random(3, 4, 6, dtype=torch.float64).requires_grad_()
    assert torch.autograd.gradcheck(repacked, mosaic, check_forward_ad=True, fast_mode=True)
    for transformed in (
        torch.vmap(repacked),
        torch.compile(repacked, backend="eager", fullgraph=True),
    ):
        assert torch.equal(transformed(mosaic), repacked(mosaic))
    assert repacked(mosaic.to("meta")).shape == mosaic.shape


@pytest.mark.parametrize(
    "pattern", ["RGBG", "", None, ("R", "G", "G", "B"), ("RGGB",), ("RG", "G"), [[0, 1], [3, 2]]]
)
@pytest.mark.parametrize("function", [hp.pack, hp.unpack])
def test_an_unknown_pattern_is_refused_with_the_known_ones(function, pattern):
    with pytest.raises(hp.ArgumentError, match='"RGGB", "GRBG", "GBRG", "BGGR"'):
        function(torch.zeros(4, 4, 4), pattern)


@pytest.mark.parametrize(
    ("function", "value", "message"),
    [
        (hp.pack, torch.zeros(5, 8), r"mosaic\[\.\.\., :4, :8\]"),
        (hp.pack, torch.zeros(2, 4, 7), r"mosaic\[\.\.\., :4, :6\]"),
        (hp.pack, torch.zeros(8), "rows, columns"),
        (hp.pack, np.zeros((4, 4)), "torch tensor, not ndarray"),
        (hp.unpack, torch.zeros(3, 4, 4), r"\(\.\.\., 4, H, W\)"),
        (hp.unpack, torch.zeros(4, 4), r"\(\.\.\., 4, H, W\)"),
    ],
)
def test_wrong_shapes_are_refused(function, value, message):
    with pytest.raises(hp.ArgumentError, match=message):
        function(value, "RGGB")
