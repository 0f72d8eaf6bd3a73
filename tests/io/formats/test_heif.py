"""HEIC, AVIF and WebP, which are read as a JPEG is. Pillow writes them, and is the witness."""

import io
import struct
import sys

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import skimage.data
from numpy.testing import assert_allclose
from PIL import Image, ImageOps

import torch_hdrplus as hp
from tests.support.camera import scene, sensor_numbers
from tests.support.pictures import RGB, SRGB_FROM_P3, linear, p3_profile, pixels_of, read, save
from torch_hdrplus.io.formats.detection import read_header
from torch_hdrplus.io.formats.picture import read_picture

NAMES = ["a.heic", "a.avif", "a.webp"]


def upright(path):
    return read_picture(path).permute(1, 2, 0).numpy()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("mode", ["RGB", "RGBA", "L"])
@pytest.mark.parametrize("size", [(48, 64), (33, 47)])
def test_the_pixels_are_linearised(tmp_path, name, mode, size):
    image = Image.fromarray(RGB[: size[0], : size[1]]).convert(mode)
    expected = linear(np.array(image.convert("RGB")) / 255)
    assert_allclose(upright(path := save(image, tmp_path / name)), expected, atol=0.015)
    assert read(path).metadata.developed and read_header(path).size == size


def test_a_lossy_webp_is_what_pillow_decodes(tmp_path):
    Image.fromarray(RGB).save(path := tmp_path / "a.webp", quality=70)
    assert_allclose(pixels_of(path), linear(np.array(Image.open(path)) / 255), atol=1e-6)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_turned_picture_is_turned_once(tmp_path, name, orientation):
    image = Image.fromarray(RGB[:45, :61])
    image.getexif()[274] = orientation
    burst = read(path := save(image, tmp_path / name, exif=image.getexif().tobytes()))
    assert (burst.frames.shape[-2:], burst.metadata.orientation) == ((45, 61), orientation)
    expected = linear(np.array(ImageOps.exif_transpose(image)) / 255)
    assert_allclose(upright(path), expected, atol=0.015)


@pytest.mark.parametrize("name", NAMES)
def test_the_profile_and_the_exif_are_used(tmp_path, name):
    exif = Image.Exif()
    exif.update({272: "One", 34665: {34855: 800, 33434: 0.25}})
    profile = p3_profile(b"curv\0\0\0\0" + struct.pack(">IH", 1, 448))
    path = save(Image.fromarray(RGB), tmp_path / name, icc_profile=profile, exif=exif.tobytes())
    assert_allclose(pixels_of(path), (RGB / 255) ** 1.75, atol=0.015)
    assert_allclose(read(path).metadata.colour_matrix, SRGB_FROM_P3, atol=2e-3)
    assert (read_header(path).camera, read_header(path).exposure) == ("One", (0.25, 800, None))


def deep(path, values, bits, primaries=1, transfer=13):
    """Write signals from 0 to 1, and return them as they were rounded."""
    codes = np.rint(values * (2**bits - 1)).astype(np.uint16)
    if path.suffix == ".avif":
        data = imagecodecs.avif_encode(codes, level=100, bitspersample=bits)
    else:
        size, stream = codes.shape[1::-1], io.BytesIO()
        picture = pillow_heif.from_bytes(f"RGB;{bits}", size, codes.tobytes())
        picture.save(stream, quality=-1, chroma=444, matrix_coefficients=0)
        data = stream.getvalue()
    at = data.index(b"nclx") + 4
    path.write_bytes(data[:at] + struct.pack(">2H", primaries, transfer) + data[at + 4 :])
    return codes / (2**bits - 1)


@pytest.mark.parametrize("name", NAMES[:2])
@pytest.mark.parametrize("bits", [10, 12])
def test_deep_samples_keep_their_bits_and_their_white(tmp_path, name, bits):
    stored = deep(path := tmp_path / name, scene(48, 64) / 0.6, bits)
    assert_allclose(pixels_of(path), linear(stored), atol=1e-6)


@pytest.mark.parametrize("name", NAMES[:2])
def test_a_colour_space_that_is_named_by_numbers(tmp_path, name):
    stored = deep(path := tmp_path / name, scene(48, 64), 10, primaries=12, transfer=8)
    assert_allclose(pixels_of(path), stored, atol=1e-6)
    assert_allclose(read(path).metadata.colour_matrix, SRGB_FROM_P3, atol=1e-3)


@pytest.mark.parametrize("transfer, grey, white", [(16, 0.38, 0.58), (18, 0.38, 0.75)])
def test_hdr_has_the_grey_and_the_white_of_bt_2408(tmp_path, transfer, grey, white):
    deep(path := tmp_path / "a.avif", np.resize([grey, white, 1], (16, 16, 3)), 10, 9, transfer)
    with pytest.warns(hp.HDRPlusWarning, match="HDR"):
        burst = read(path)
    # The grey card is 26 of 203 cd/m² on a display, and 18% in the scene.
    expected = [26 / 203 if transfer == 16 else 0.18, 1, 1]
    assert_allclose(burst.frames[0, :, 0, 0], expected, atol=0.01)
    assert_allclose(burst.metadata.colour_matrix[0], [1.6605, -0.5876, -0.0728], atol=1e-3)


def test_a_grid_of_tiles_with_a_thumbnail_as_phones_write_it(tmp_path):
    picture = np.rint(255 * scene(150, 200) ** (1 / 2.2)).astype(np.uint8)
    path = save(Image.fromarray(picture), tmp_path / "a.heic", tile_size=128, thumbnails=[64])
    assert_allclose(pixels_of(path), linear(picture / 255), atol=0.015)


@pytest.mark.parametrize("name", [*NAMES, "a.png"])
def test_further_pictures_are_pointed_out(tmp_path, name):
    more = {"save_all": True, "append_images": [Image.fromarray(RGB[::-1])]}
    path = save(Image.fromarray(RGB), tmp_path / name, **more)
    with pytest.warns(hp.HDRPlusWarning, match="several pictures"):
        assert_allclose(pixels_of(path), linear(RGB / 255), atol=0.015)


@pytest.mark.parametrize("name", NAMES)
def test_a_burst_is_found_in_a_folder_and_by_its_content(tmp_path, name):
    for index in range(3):
        save(Image.fromarray(RGB), tmp_path / name).rename(tmp_path / f"{index}{name.upper()}")
    (tmp_path / "0A.MOV").write_bytes(b"the moving part of a live photo")
    assert len(read(tmp_path).frames) == 3
    assert len(read((tmp_path / f"0{name.upper()}").rename(tmp_path / "a.jpg")).frames) == 1


@pytest.mark.parametrize("name", NAMES)
def test_a_cut_at_any_place_is_refused(tmp_path, name):
    data = (path := save(Image.fromarray(RGB), tmp_path / name)).read_bytes()
    for length in [*range(1, len(data), len(data) // 60), len(data) - 1]:
        path.write_bytes(data[:length])
        with pytest.raises(hp.ReadError, match=rf"{name}: .*(truncated|damaged)"):
            read(path)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("lossy", [False, True])
def test_an_end_of_zeros_is_refused(tmp_path, name, lossy):
    image = Image.fromarray(skimage.data.astronaut()[:128, :128])
    path = save(image, tmp_path / name)
    if lossy:
        image.save(path, quality=80)
    data = path.read_bytes()
    for zeros in (200, len(data) // 10, len(data) // 2):
        path.write_bytes(data[:-zeros] + bytes(zeros))
        with pytest.raises(hp.ReadError, match=rf"{name}: .*damaged"):
            read(path)


def test_a_hole_in_a_heic_is_refused(tmp_path):
    data = (path := save(Image.fromarray(RGB), tmp_path / "a.heic")).read_bytes()
    path.write_bytes(data[:-300] + bytes(100) + data[-200:])
    with pytest.raises(hp.ReadError, match="damaged"):
        read(path)


def test_a_webp_whose_own_code_ends_in_zeros_is_read(tmp_path):
    picture = np.zeros((200, 64, 3), np.uint8)
    picture[:16] = sensor_numbers((16, 64, 3), high=256)
    Image.fromarray(picture).save(path := tmp_path / "a.webp", lossless=True, quality=0, method=0)
    assert path.read_bytes().endswith(bytes(40))
    assert_allclose(pixels_of(path), linear(np.array(Image.open(path)) / 255), atol=1e-6)


def test_without_the_extra_the_error_gives_the_command(tmp_path, monkeypatch):
    path = save(Image.fromarray(RGB), tmp_path / "a.heic")
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(hp.ReadError, match=r"a\.heic: .*heic extra: pip install pillow-heif"):
        read(path)


def test_they_are_not_written(tmp_path):
    with pytest.raises(hp.ArgumentError, match="must end in"):
        hp.write_picture(
            tmp_path / "a.webp", read_picture(save(Image.fromarray(RGB), tmp_path / "a.png"))
        )
