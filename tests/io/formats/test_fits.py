import sys

import numpy as np
import pytest
import rawpy
import torch

import torch_hdrplus as hp
from tests.support import bare, field
from tests.support.burst_files import assert_one_error, pixels_of
from tests.support.commands import hdrplus
from torch_hdrplus.io.formats.detection import read_header
from torch_hdrplus.pipeline.sky_glow import find_sky_glow

KNOWN = {"noise": bare.NOISE, "white_balance": 1 / field.GREY}
MOSAIC = bare.numbers(bare.clean())[0]
LINEAR = field.linear(MOSAIC, bare.LEVELS)


def write_fits(path, stored, **cards):
    """By the standard, and with no help from the library that reads it."""
    bits = 8 * stored.itemsize * (-1 if stored.dtype.kind == "f" else 1)
    axes = {f"NAXIS{axis}": side for axis, side in enumerate(stored.shape[::-1], 1)}
    lines = ["SIMPLE  = " + "T".rjust(20)]
    for key, value in ({"BITPIX": bits, "NAXIS": stored.ndim} | axes | cards).items():
        text = f"'{value:8}'" if isinstance(value, str) else f"{value:>20}"
        lines.append(f"{key.replace('_', '-'):8}= {text}")
    header = "".join(line.ljust(80) for line in [*lines, "END"]).ljust(2880).encode()
    data = stored.astype(stored.dtype.newbyteorder(">")).tobytes()
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(header + data + bytes(-len(data) % 2880))
    return path


def unsigned(path, numbers, **cards):
    return write_fits(path, (numbers - 32768.0).astype("i2"), BZERO=32768, **cards)


def read(path, **options):
    return hp.read_burst(path, black_level=240, white_level=4095, **KNOWN | options)


def test_the_scaling_and_the_row_order(tmp_path):
    named = {"BAYERPAT": "RGGB"}
    for path in (
        unsigned(tmp_path / "a.fits", MOSAIC, **named),
        unsigned(tmp_path / "b.fit", MOSAIC[::-1], ROWORDER="BOTTOM-UP", **named),
        write_fits(tmp_path / "c.fts", MOSAIC.astype("i4") * 2 - 10, BSCALE=0.5, BZERO=5, **named),
        write_fits(tmp_path / "d.fits", MOSAIC.astype("f4"), ROWORDER="TOP-DOWN", **named),
    ):
        torch.testing.assert_close(read(path).frames[0], LINEAR)


@pytest.mark.parametrize(("y", "x", "rows"), [(0, 1, "GR BG"), (1, 0, "GB RG"), (1, 1, "BG GR")])
def test_the_patterns_offsets(tmp_path, y, x, rows):
    path = unsigned(tmp_path / "a.fits", MOSAIC[y:, x:], BAYERPAT="RGGB", XBAYROFF=x, YBAYROFF=y)
    assert read(path).metadata.pattern == tuple(rows.split())


def test_the_exposure_and_the_time(tmp_path):
    path = unsigned(tmp_path / "a.fits", MOSAIC, EXPTIME=2.5, DATE_OBS="2024-03-01T21:04:05.25")
    later = unsigned(tmp_path / "b.fits", MOSAIC, DATE_OBS="2024-03-01T21:04:08")
    assert read_header(path).exposure.time == 2.5
    assert read_header(later).shot.taken - read_header(path).shot.taken == pytest.approx(2.75)


def test_monochrome_rgb_and_cubes(tmp_path):
    with pytest.warns(hp.HDRPlusWarning, match="looks like a Bayer mosaic.*--pattern"):
        grey = read(unsigned(tmp_path / "a.fits", MOSAIC), white_balance=None)
    assert grey.frames.shape == (1, 1, *bare.SIZE)
    torch.testing.assert_close(read(tmp_path / "a.fits", pattern="RGGB").frames[0], LINEAR)
    stack = bare.numbers(bare.clean())
    assert read(unsigned(tmp_path / "b.fits", stack[:3])).frames.shape == (1, 3, *bare.SIZE)
    cube = read(unsigned(tmp_path / "c.fits", stack, BAYERPAT="RGGB"))
    torch.testing.assert_close(cube.frames, field.linear(stack, bare.LEVELS))


def test_damaged_files_are_refused(tmp_path):
    whole = unsigned(path := tmp_path / "a.fits", MOSAIC).read_bytes()
    for length in (100, 2880, len(whole) // 2, 2880 + MOSAIC.nbytes - 2):
        path.write_bytes(whole[:length])
        with pytest.raises(hp.ReadError, match=r"a\.fits.*truncated"):
            read(path)
    with pytest.raises(hp.ReadError, match="BAYERPAT"):
        read(unsigned(path, MOSAIC, BAYERPAT="CYGM"))


def test_without_astropy_the_error_gives_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    result = hdrplus("process", unsigned(tmp_path / "in/a.fits", MOSAIC), "-o", tmp_path)
    assert_one_error(result, 1, "a.fits", "pip install astropy")


@pytest.mark.parametrize(
    ("scene", "glows"),
    [(field.stars(sky=0.05), True), (field.moon(), False), (field.photo(), False)],
)
def test_only_an_even_sky_loses_its_glow(tmp_path, scene, glows):
    numbers = bare.numbers(field.mosaics(field.views(scene, 1)), field.phone_noise(25))
    path = unsigned(tmp_path / "a.fits", numbers[0], BAYERPAT="RGGB")
    known = KNOWN | {"noise": field.phone_noise(25), **bare.READING}
    burst = hp.read_burst(path, **known)
    assert (find_sky_glow(burst.frames[0], burst.metadata).levels is not None) == glows
    other = hp.read_burst(bare.write_tiffs(tmp_path / "tiff", numbers), **known)
    assert find_sky_glow(other.frames[0], other.metadata).levels is None


def test_a_real_telescope_with_no_flags(data, tmp_path):
    assert hdrplus("process", data / "telescope", "-o", tmp_path).exit_code == 0
    picture = pixels_of(tmp_path / "final.jpg")
    sky = np.median(picture, (0, 1))
    assert np.ptp(sky) <= 2 and 15 < sky[1] < 60
    assert picture[945:975, 590:620].mean() > 2 * sky[1]  # the galaxy
    with rawpy.imread(str(tmp_path / "merged.dng")) as raw:
        assert raw.postprocess().shape == (1920, 1080, 3)


def test_three_planes_are_a_burst_only_if_they_are_mosaics(tmp_path):
    mosaics = unsigned(tmp_path / "a.fits", bare.numbers(bare.clean())[:3], BAYERPAT="RGGB")
    assert read(mosaics).frames.shape == (3, *LINEAR.shape)
    colours = np.stack([MOSAIC[::2, ::2], MOSAIC[::2, 1::2], MOSAIC[1::2, 1::2]])
    demosaicked = unsigned(tmp_path / "b.fits", colours, BAYERPAT="RGGB")
    assert read(demosaicked).frames.shape == (1, *colours.shape)


def test_a_dark_frame_among_the_lights_is_named(tmp_path):
    for name, kind in (("a", "Light Frame"), ("b", "LIGHT"), ("c", "Dark Frame")):
        unsigned(tmp_path / f"{name}.fits", MOSAIC, BAYERPAT="RGGB", IMAGETYP=kind)
    with pytest.raises(hp.ReadError, match=r"c\.fits is a dark frame.*--dark"):
        read(tmp_path)
    assert len(read(tmp_path / "c.fits").frames) == 1


def test_the_telescope_with_no_pattern_is_repaired_as_grey_with_a_warning(data):
    with pytest.warns(hp.HDRPlusWarning) as caught:
        burst = hp.read_burst(data / "telescope", pattern="MONO", repair=True)
    assert burst.frames.shape[1] == 1
    assert any("looks like a Bayer mosaic" in str(each.message) for each in caught)
