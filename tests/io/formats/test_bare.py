import pickle
import warnings

import cv2
import numpy as np
import pytest
import rawpy
import skimage.data
import tifffile
import torch

import torch_hdrplus as hp
from tests.support import bare, field
from tests.support.burst_files import assert_one_error, pixels_of
from tests.support.commands import hdrplus
from torch_hdrplus.sensor.bare_layout import looks_like_a_mosaic
from torch_hdrplus.sensor.bare_levels import guess_black

KNOWN = {"noise": bare.NOISE, "white_balance": 1 / field.GREY, "reference": 0}
NUMBERS = bare.numbers(bare.clean())
LINEAR = field.linear(NUMBERS, bare.LEVELS)


def packed(mosaic):
    return np.stack([mosaic[y::2, x::2] for y in (0, 1) for x in (0, 1)], -1)


def text_pgm(path, mosaic):
    rows = "\n".join(" ".join(map(str, row)) for row in mosaic)
    path.write_text(f"P2\n# a comment\n{mosaic.shape[1]} {len(mosaic)}\n4095\n{rows}\n")


WRITERS = {
    "a.tiff": tifffile.imwrite,
    "big-endian.tif": lambda path, x: tifffile.imwrite(path, x, byteorder=">", compression="zlib"),
    "floats.tif": lambda path, x: tifffile.imwrite(path, np.float32(x)),
    "a.png": lambda path, x: cv2.imwrite(str(path), x),
    "a.pgm": lambda path, x: cv2.imwrite(str(path), x),
    "text.pgm": text_pgm,
    "a.npy": np.save,
    "fortran.npy": lambda path, x: np.save(path, np.asfortranarray(x.astype(">i4"))),
    "planes-last.npy": lambda path, x: np.save(path, packed(x)),
    "planes-first.npy": lambda path, x: np.save(path, packed(x).transpose(2, 0, 1)),
    "planes.tiff": lambda path, x: tifffile.imwrite(path, packed(x)),
    "separate-planes.tiff": lambda path, x: tifffile.imwrite(
        path, packed(x).transpose(2, 0, 1), photometric="minisblack", planarconfig="separate"
    ),
    "planes.png": lambda path, x: cv2.imwrite(str(path), packed(x)[..., [2, 1, 0, 3]]),
}


def read(source, **options):
    """The burst, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        burst = hp.read_burst(source, **options)
    return burst, "\n".join(str(each.message) for each in caught)


@pytest.mark.parametrize("name", WRITERS)
def test_every_container_gives_the_sensors_numbers(tmp_path, name):
    for index, frame in enumerate(NUMBERS):
        WRITERS[name](tmp_path / f"{index}-{name}", frame)
    burst, said = read(tmp_path, **bare.READING, **KNOWN)
    torch.testing.assert_close(burst.frames, LINEAR)
    assert not burst.metadata.developed
    assert said == ""


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name, NUMBERS[0])
    whole = path.read_bytes()
    for length in (12, len(whole) // 2, len(whole) - 300):
        path.write_bytes(whole[:length])
        with pytest.raises(hp.ReadError, match=name):
            hp.read_burst(path, **bare.READING, **KNOWN)


@pytest.mark.parametrize("order", [(2, 1, 0, 3), (0, 1, 3, 2)])
def test_planes_in_another_usual_order_are_recognised(tmp_path, order):
    np.save(tmp_path / "a.npy", packed(NUMBERS[0])[..., order])
    burst, said = read(tmp_path / "a.npy", **bare.READING, **KNOWN)
    torch.testing.assert_close(burst.frames[0], LINEAR[0])
    assert "its four planes are taken to be" in said


def test_missing_levels_are_guessed_and_named(tmp_path):
    burst, said = read(bare.write_tiffs(tmp_path, NUMBERS), pattern="RGGB", **KNOWN)
    torch.testing.assert_close(burst.frames, LINEAR)
    assert "a black level of 240 and a white level of 4095 were guessed" in said


def test_floats_that_are_scaled_already_stay_as_they_are(tmp_path):
    np.save(tmp_path / "a.npy", LINEAR[0].numpy())
    for levels in ({"pattern": "RGGB"}, bare.READING):
        assert torch.equal(read(tmp_path / "a.npy", **levels, **KNOWN)[0].frames[0], LINEAR[0])


@pytest.mark.parametrize("levels", [(0, 4095), (64, 1023), (512, 16383), (4096, 65535)])
@pytest.mark.parametrize("veil", [0, 0.02])
def test_the_black_level_is_found_with_or_without_a_black_area(levels, veil):
    scene = field.mosaics(field.views(field.photo("astronaut") + veil * field.GREY, 2))
    planes = field.planes(field.expose(scene, field.phone_noise(400), levels=levels)).numpy()
    # With no black area it may fall short by the read noise, but it never takes light away.
    assert 0 <= levels[0] - guess_black(planes) <= veil * levels[1]


def test_a_mosaic_without_the_flag_gets_a_warning_that_names_it(tmp_path):
    assert "--pattern" in read(bare.write_tiffs(tmp_path, NUMBERS))[1]


@pytest.mark.parametrize("name", ["camera", "text", "brick", "checkerboard", "coins", "moon"])
def test_grey_pictures_are_not_taken_for_mosaics(name):
    picture = getattr(skimage.data, name)()
    noisy = picture + np.random.default_rng(0).normal(0, 25, picture.shape)
    lines = picture + 20.0 * (np.arange(len(picture)) % 2)[:, None]
    doubled = picture.repeat(2, 0).repeat(2, 1)
    assert not any(map(looks_like_a_mosaic, (picture, noisy, lines, doubled)))


def test_a_monochrome_sensor_is_linear(tmp_path):
    grey = bare.numbers(field.views(field.photo()[..., 1], 3))
    folder = bare.write_tiffs(tmp_path / "in", grey)
    burst, said = read(folder, **bare.READING | {"pattern": "mono"}, noise=bare.NOISE)
    torch.testing.assert_close(burst.frames[:, 0], torch.from_numpy((grey - 240.0) / 3855).float())
    assert said == ""
    assert hdrplus("process", folder, "-o", tmp_path, "--pattern", "MONO").exit_code == 0
    assert pixels_of(tmp_path / "final.jpg").mean() > 60


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_no_pickle_is_ever_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[Trap(tmp_path / "ran")] * 2] * 2))
    (tmp_path / "b.npy").write_bytes(pickle.dumps(Trap(tmp_path / "ran")))
    for name in ("a.npy", "b.npy"):
        with pytest.raises(hp.ReadError, match=name):
            hp.read_burst(tmp_path / name, pattern="RGGB")
    assert not (tmp_path / "ran").exists()


def test_a_header_that_claims_too_much_is_refused_before_decoding(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P2 60000 60000 255\n1 2 3\n")
    with pytest.raises(hp.LimitError, match="limit"):
        hp.read_burst(tmp_path / "a.pgm", pattern="RGGB")


def test_what_is_no_bare_frame_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", NUMBERS[0])
    assert_one_error(hdrplus("info", tmp_path / "a.npy"), 1, "a.npy", "--pattern")
    np.save(tmp_path / "stack.npy", NUMBERS[:3])
    cv2.imwrite(str(tmp_path / "rgb.png"), skimage.data.chelsea())
    cv2.imwrite(str(tmp_path / "grey.jpg"), skimage.data.camera())
    for name in ("stack.npy", "rgb.png", "grey.jpg"):
        with pytest.raises(hp.ReadError, match=name):
            hp.read_burst(tmp_path / name, pattern="RGGB")


def test_an_array_beside_a_burst_is_no_frame(tmp_path):
    np.save(bare.write_tiffs(tmp_path, NUMBERS) / "flow.npy", np.zeros(5))
    assert len(read(tmp_path, **bare.READING)[0].frames) == len(NUMBERS)


def test_libraw_reads_the_merged_dng(tmp_path):
    folder = bare.write_tiffs(tmp_path / "in", NUMBERS)
    assert hdrplus("info", folder, *bare.FLAGS).exit_code == 0
    assert hdrplus("process", folder, "-o", tmp_path, *bare.FLAGS, "--reference", 0).exit_code == 0
    with rawpy.imread(str(tmp_path / "merged.dng")) as raw:
        black = raw.black_level_per_channel[0]
        merged = (raw.raw_image_visible - float(black)) / (raw.white_level - black)
        assert raw.postprocess().mean() > 40
    noisy = (NUMBERS[0] - 240.0) / 3855
    assert np.std(merged - bare.clean()[0]) < 0.6 * np.std(noisy - bare.clean()[0])


def test_real_bare_frames(data):
    burst, said = read(data / "raw-video", pattern="RGGB")
    assert burst.frames.shape == (10, 4, 240, 320)
    assert "a black level of 0 and a white level of 4095" in said
    assert "--pattern" in read(data / "raw-video/0000.png")[1]
    planes = sorted(data.glob("realbsr/*_x1_*.png"))
    assert "as OpenCV writes them" in read(planes, pattern="RGGB")[1]


def test_a_white_level_far_below_the_values_is_doubted(tmp_path):
    with pytest.warns(hp.HDRPlusWarning, match="far above the --white-level of 4095"):
        hp.read_burst(bare.write_tiffs(tmp_path / "a", NUMBERS * 16), **bare.READING | KNOWN)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        lower = {"white_level": 0.8 * NUMBERS.max()}
        hp.read_burst(bare.write_tiffs(tmp_path / "b", NUMBERS), **bare.READING | KNOWN | lower)
