"""The merged DNG's lossless JPEG, against the uncompressed file and other decoders."""

import numpy as np
import pytest
import rawpy
import tifffile
import torch
from numpy.testing import assert_array_equal

import torch_hdrplus as hp
from tests.support.camera import XTRANS
from torch_hdrplus.core.mosaic import RGGB, split_planes

SENSORS = [(RGGB, "RGB"), (XTRANS, "RGB"), (None, "RGB"), (None, "L")]
# Around one and two tiles, which LibRaw treats in ways of its own.
WIDTHS = [22, 32, 33, 48, 255, 256, 257, 480, 511, 512, 513, 768]


def both_files(folder, planes, metadata):
    paths = folder / "packed.dng", folder / "plain.dng"
    for path, compress in zip(paths, (True, False), strict=True):
        hp.write_dng(path, planes, metadata, compress=compress)
    return paths


@pytest.mark.parametrize("columns", WIDTHS)
@pytest.mark.parametrize("pattern, colours", SENSORS, ids=["bayer", "x-trans", "linear", "grey"])
def test_every_reader_gets_the_samples_of_the_plain_file(tmp_path, columns, pattern, colours):
    rng = np.random.default_rng(columns)
    rows = int(rng.choice([22, 32, 37, 259] if columns < 300 else [22, 32, 37]))
    image = torch.from_numpy(rng.random((len(colours), rows, columns), np.float32)).round(
        decimals=2
    )
    planes = split_planes(image[0], pattern) if pattern else image
    metadata = hp.Metadata(pattern=pattern, colours=colours, size=(rows, columns))
    packed, plain = both_files(tmp_path, planes, metadata)
    expected = np.atleast_3d(tifffile.imread(plain))
    assert_array_equal(np.atleast_3d(tifffile.imread(packed)), expected)
    with rawpy.imread(str(packed)) as raw:
        assert_array_equal(np.atleast_3d(raw.raw_image)[..., : expected.shape[2]], expected)
    frames = [hp.read_burst(path, noise=(1e-3, 1e-5)).frames for path in (packed, plain)]
    assert torch.equal(*frames)


@pytest.mark.parametrize("shape", [(1, 1), (1, 300), (300, 1), (3, 1100)])
def test_any_size_comes_back(tmp_path, shape):
    planes = torch.rand(4, *shape, generator=torch.Generator().manual_seed(0))
    hp.write_dng(tmp_path / "a.dng", planes, hp.Metadata())
    found = hp.read_burst(tmp_path / "a.dng", noise=(1e-3, 1e-5), pattern="RGGB").frames[0]
    torch.testing.assert_close(found, planes, atol=1e-5, rtol=0)


def test_a_real_merge_takes_about_two_thirds_of_the_room(data, tmp_path):
    burst = hp.read_burst(data / "window")
    merged = hp.HDRPlus().requires_grad_(False)(burst.frames, burst.noise, burst.reference)
    packed, plain = both_files(tmp_path, merged, burst.metadata)
    assert packed.stat().st_size < 0.7 * plain.stat().st_size
    with tifffile.TiffFile(packed) as one, tifffile.TiffFile(plain) as other:
        assert (one.pages[0].compression, other.pages[0].compression) == (7, 1)


@pytest.mark.parametrize("compress", [True, False])
def test_even_the_last_byte_of_a_small_file_is_missed(tmp_path, compress):
    hp.write_dng(path := tmp_path / "a.dng", torch.zeros(4, 8, 8), hp.Metadata(), compress=compress)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(hp.ReadError, match="truncated"):
        hp.read_burst(path)
