"""JPEG, PNG and TIFF, in and out. Pillow and exiftool are the witnesses."""

import io
import struct
import zlib

import cv2
import numpy as np
import pytest
import tifffile
import torch
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

import torch_hdrplus as hp
from tests.support.camera import (
    exiftool,
    replace_segments,
    scene,
    sensor_numbers,
    write_camera_file,
)
from tests.support.pictures import RGB, SRGB_FROM_P3, fixed, linear, p3_profile, pixels_of, read
from torch_hdrplus.io.formats.picture import read_picture

WIDE = sensor_numbers((48, 64, 3), high=65536)


@pytest.mark.parametrize(
    "name, mode, options",
    [
        ("a.jpg", "RGB", {}), ("a.JPEG", "RGB", {"progressive": True}), ("a.jpg", "L", {}),
        ("a.png", "RGB", {}), ("a.png", "RGBA", {}), ("a.png", "L", {}), ("a.png", "LA", {}),
        ("a.png", "P", {}), ("a.png", "P", {"transparency": 0}), ("a.png", "1", {}),
        ("a.tif", "RGB", {}), ("a.tif", "RGBA", {"compression": "tiff_lzw"}), ("a.tif", "P", {}),
        ("a.tif", "RGB", {"compression": "tiff_lzw", "tiffinfo": {317: 2, 278: 7}}),
        ("a.tif", "LA", {"compression": "packbits"}), ("a.tif", "1", {}),
        ("a.tif", "RGB", {"compression": "tiff_adobe_deflate"}),
        ("a.tif", "RGB", {"compression": "jpeg"}), ("a.tif", "YCbCr", {"compression": "jpeg"}),
        ("png named.jpg", "RGB", {"format": "PNG"}),
    ],
    ids=str,
)  # fmt: skip
def test_every_mode_is_linearised(tmp_path, name, mode, options):
    Image.fromarray(RGB).convert(mode).save(tmp_path / name, **options)
    with Image.open(tmp_path / name) as saved:
        expected = np.atleast_3d(saved.convert("L" if mode in ("1", "L", "LA") else "RGB")) / 255
    assert_allclose(pixels_of(tmp_path / name), linear(expected), atol=1e-6)
    assert read(tmp_path / name).metadata.developed


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_sixteen_bits_are_kept(tmp_path, name):
    cv2.imwrite(str(tmp_path / name), WIDE[..., ::-1])
    assert_allclose(pixels_of(tmp_path / name), linear(WIDE / 65535), atol=1e-6)


def test_planar_inverted_and_float_tiffs(tmp_path):
    path = tmp_path / "a.tiff"
    tifffile.imwrite(
        path, WIDE.transpose(2, 0, 1), photometric="rgb", planarconfig="separate", byteorder=">"
    )
    assert_allclose(pixels_of(path), linear(WIDE / 65535), atol=1e-6)
    tifffile.imwrite(path, 255 - RGB[..., 0], photometric="miniswhite")
    assert_allclose(pixels_of(path), linear(RGB[..., :1] / 255), atol=1e-6)
    light = WIDE / np.float32(30000) - np.float32(0.1)
    tifffile.imwrite(path, light, photometric="rgb")
    assert_array_equal(pixels_of(path), light)


def test_a_tiff_with_the_low_bit_first(tmp_path):
    path = tmp_path / "a.tif"
    flipped = np.packbits(np.unpackbits(RGB[..., :1], axis=2), axis=2, bitorder="little")
    Image.fromarray(flipped[..., 0]).save(path, tiffinfo={266: 2})
    assert_array_equal(Image.open(path), RGB[..., 0])
    assert_allclose(pixels_of(path), linear(RGB[..., :1] / 255), atol=1e-6)


def test_a_tiff_of_rgb_jpeg_that_only_its_tag_calls_rgb(tmp_path):
    path, stream = tmp_path / "a.tif", io.BytesIO()
    # The components are stored as they are given, and nothing is left to say what they hold.
    Image.frombytes("YCbCr", (64, 48), RGB.tobytes()).save(
        stream, "JPEG", quality=100, subsampling=0
    )
    bare = stream.getvalue()[:2] + stream.getvalue()[20:]
    tifffile.imwrite(path, RGB, photometric="rgb")
    replace_segments(path, [bare], Compression=7)
    assert_allclose(pixels_of(path), linear(RGB / 255), atol=0.02)


@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
def test_cmyk_is_converted_with_a_warning(tmp_path, name):
    Image.fromarray(RGB).convert("CMYK").save(
        tmp_path / name, **({"quality": 100} if name == "a.jpg" else {})
    )
    with pytest.warns(hp.HDRPlusWarning, match="CMYK"):
        assert_allclose(pixels_of(tmp_path / name), linear(RGB / 255), atol=0.02)


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif"])
@pytest.mark.parametrize(
    "curve, decode",
    [
        (b"curv\0\0\0\0" + struct.pack(">IH", 1, 448), lambda x: x**1.75),
        (
            b"curv\0\0\0\0" + struct.pack(">I3H", 3, 0, 13107, 65535),
            lambda x: np.interp(x, [0, 0.5, 1], [0, 0.2, 1]),
        ),
        (
            b"para\0\0\0\0\0\3\0\0" + fixed([2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045]),
            linear,
        ),
    ],
    ids=["gamma", "table", "parametric"],
)
def test_embedded_profile_gives_the_curve_and_the_matrix(tmp_path, name, curve, decode):
    Image.fromarray(RGB).save(tmp_path / name, icc_profile=p3_profile(curve))
    with Image.open(tmp_path / name) as saved:
        expected = decode(np.array(saved) / 255)
    assert_allclose(pixels_of(tmp_path / name), expected, atol=1e-4)
    assert_allclose(read(tmp_path / name).metadata.colour_matrix, SRGB_FROM_P3, atol=2e-3)
    assert_allclose(
        read_picture(tmp_path / name).permute(1, 2, 0),
        expected @ np.transpose(SRGB_FROM_P3),
        atol=2e-3,
    )


def test_srgb_profile_changes_nothing_and_a_broken_one_warns(tmp_path):
    path, profile = (
        tmp_path / "a.tif",
        ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes(),
    )
    Image.fromarray(RGB).save(path, icc_profile=profile)
    assert_allclose(pixels_of(path), linear(RGB / 255), atol=1e-4)
    assert read(path).metadata.colour_matrix is None
    Image.fromarray(RGB).save(path, icc_profile=profile[:200])
    with pytest.warns(hp.HDRPlusWarning, match="taken as sRGB"):
        read(path)


def test_linear_png_by_its_gamma_chunk(tmp_path):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"gAMA", struct.pack(">I", 100_000))
    Image.fromarray(RGB).save(tmp_path / "a.png", pnginfo=chunks)
    assert_allclose(pixels_of(tmp_path / "a.png"), RGB / 255, atol=1e-6)


def test_a_png_whose_colour_space_is_named_by_numbers(tmp_path):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"cICP", bytes([12, 4, 0, 1]))
    Image.fromarray(RGB).save(tmp_path / "a.png", pnginfo=chunks)
    assert_allclose(pixels_of(tmp_path / "a.png"), (RGB / 255) ** 2.2, atol=1e-6)
    assert_allclose(read(tmp_path / "a.png").metadata.colour_matrix, SRGB_FROM_P3, atol=1e-3)


def test_adobe_rgb_as_cameras_mark_it(tmp_path):
    exif = Image.Exif()
    exif[34665] = {40961: 65535, 40965: {1: "R03"}}
    Image.fromarray(RGB).save(tmp_path / "a.jpg", exif=exif)
    expected = [[1.3984, -0.3984, 0], [0, 1, 0], [0, -0.0429, 1.0429]]
    assert_allclose(read(tmp_path / "a.jpg").metadata.colour_matrix, expected, atol=2e-3)


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif"])
@pytest.mark.parametrize("orientation", [3, 5, 6])
def test_a_turned_picture_is_turned_once(tmp_path, name, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(RGB).save(tmp_path / name, exif=exif)
    burst = read(tmp_path / name)
    assert (burst.frames.shape[-2:], burst.metadata.orientation) == ((48, 64), orientation)
    with Image.open(tmp_path / name) as saved:
        expected = linear(np.array(ImageOps.exif_transpose(saved)) / 255)
    assert_allclose(read_picture(tmp_path / name).permute(1, 2, 0), expected, atol=1e-6)


def test_pictures_in_different_colour_spaces_are_not_mixed(tmp_path):
    Image.fromarray(RGB).save(tmp_path / "1.png")
    Image.fromarray(RGB).save(tmp_path / "2.png", icc_profile=p3_profile(b"curv" + bytes(8)))
    with pytest.raises(hp.ReadError, match=r"2\.png.*colour space"):
        read(tmp_path)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """One image in the three formats, with the Exif of a portrait raw file."""
    folder = tmp_path_factory.mktemp("written")
    shot = {"ExposureTime": 0.02, "ISO": 640, "LensModel": "Fünfzig", "UserComment": bytes(70_000)}
    raw = write_camera_file(folder / "raw.dng", sensor_numbers(), Orientation=6, exif=shot)
    image = torch.tensor(scene(48, 64) * 2 - 0.05).permute(2, 0, 1).requires_grad_()
    paths = [folder / name for name in ("é.JPG", "é.png", "é.tiff")]
    for path in paths:
        hp.write_picture(path, image, hp.read_burst(raw).metadata)
    return image.detach().clamp(0, 1).permute(1, 2, 0).numpy(), paths


def test_written_pixels(written):
    image, (jpeg, png, tiff) = written
    assert_allclose(tifffile.imread(tiff), image * 65535, atol=0.51)
    with Image.open(png) as saved:
        assert_allclose(saved, image * 255, atol=0.501)
    with Image.open(jpeg) as saved:
        assert np.abs(np.array(saved) - image * 255).mean() < 1
        assert saved.quantization[0][:3] == [2, 1, 1]  # The standard table at quality 95.


def test_written_tags(written):
    for tags in exiftool(*written[1]):
        assert tags["ExifTool:Validate"] == "0 0 0", tags["ExifTool:Warning"]
        assert (tags["IFD0:Model"], tags["IFD0:Orientation"]) == ("One", 1)
        exif = [
            tags[f"ExifIFD:{name}"] for name in ("ExposureTime", "ISO", "LensModel", "ColorSpace")
        ]
        assert exif == [0.02, 640, "Fünfzig", 1]
        assert tags.get("ICC_Profile:ProfileDescription") == "sRGB" or "PNG:SRGBRendering" in tags


def test_our_profile_is_srgb_to_littlecms(written):
    with Image.open(written[1][0]) as saved:
        ours = ImageCms.ImageCmsProfile(io.BytesIO(saved.info["icc_profile"]))
    colours = Image.fromarray((WIDE >> 8).astype(np.uint8))
    converted = ImageCms.profileToProfile(colours, ours, ImageCms.createProfile("sRGB"))
    assert np.abs(np.array(converted).astype(int) - np.array(colours)).max() <= 1


def test_exif_too_long_for_a_jpeg_loses_its_longest_tags(tmp_path):
    exif = Image.Exif()
    exif[272] = "One"
    exif[34665] = {40000 + index: bytes(4000) for index in range(20)}
    Image.fromarray(RGB).save(tmp_path / "a.png", exif=exif)
    burst = read(tmp_path / "a.png")
    hp.write_picture(tmp_path / "b.jpg", burst.frames[0], burst.metadata)
    with Image.open(tmp_path / "b.jpg") as saved:
        assert saved.getexif()[272] == "One" and 60_000 < len(saved.info["exif"]) < 65_534


def test_a_png_that_only_claims_to_be_huge_is_refused_from_its_header(tmp_path):
    header = b"IHDR" + struct.pack(">IIBBBBB", 30_000, 30_000, 8, 2, 0, 0, 0)
    (tmp_path / "a.png").write_bytes(
        b"\x89PNG\r\n\x1a\n\0\0\0\r" + header + struct.pack(">I", zlib.crc32(header))
    )
    with pytest.raises(hp.LimitError, match="400 MP"):
        read(tmp_path)


@pytest.mark.parametrize(
    "name, image, quality",
    [
        ("a.gif", torch.zeros(3, 4, 4), 95),
        ("a.jpg", torch.zeros(3, 4, 4), 0),
        ("a.jpg", torch.zeros(4, 4, 3), 95),
        ("a.png", torch.full((3, 4, 4), torch.inf), 95),
    ],
)
def test_wrong_arguments_are_refused(tmp_path, name, image, quality):
    with pytest.raises(hp.ArgumentError):
        hp.write_picture(tmp_path / name, image, quality=quality)
    assert not any(tmp_path.iterdir())
