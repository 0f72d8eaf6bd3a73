"""Files from real cameras, against what LibRaw makes of them, and the makers' own containers."""

import io
import shutil
import struct

import numpy as np
import pytest
import rawpy
import tifffile
import torch
from numpy.testing import assert_allclose
from PIL import Image

import torch_hdrplus as hp
from tests.support.camera import exiftool, expose, patch, scene, sensor_numbers, write_camera_file
from torch_hdrplus.core.mosaic import join_planes
from torch_hdrplus.io.libraw_develop import develop
from torch_hdrplus.io.metadata.exif import Shot, embedded_exif

NOISE = (1e-3, 1e-5)


def libraw_picture(path):
    with rawpy.imread(str(path)) as raw:
        options = {"gamma": (1, 1), "no_auto_bright": True, "adjust_maximum_thr": 0}
        return raw.postprocess(use_camera_wb=True, output_bps=16, half_size=True, **options) / 65535


@pytest.mark.parametrize(
    "name, black, white, pattern",
    [
        ("window/payload_N003.dng", 64, 1023, ("GR", "BG")),
        ("static/image_0.dng", 60, 1023, ("BG", "GR")),
        ("cameras/canon_magiclantern_colorchart.dng", 2056, 15000, ("RG", "GB")),
        ("cameras/canon_g1_cmyg.crw", 31, 1023, ("GM", "YC")),
    ],
)
def test_mosaics_match_libraws_and_survive_a_dng(data, tmp_path, name, black, white, pattern):
    burst = hp.read_burst(data / name, noise=NOISE)
    assert (burst.metadata.pattern, burst.metadata.saturation) == (pattern, 1)
    with rawpy.imread(str(data / name)) as raw:
        expected = (raw.raw_image_visible.astype(np.float32) - black) / (white - black)
    assert np.abs(join_planes(burst.frames[0], pattern).numpy() - expected).max() < 1e-6
    hp.write_dng(tmp_path / "a.dng", burst.frames[0], burst.metadata)
    original = libraw_picture(data / name)
    assert np.abs(libraw_picture(tmp_path / "a.dng") - original).mean() < 0.05 * original.mean()
    ours = develop(burst.frames[0], burst.metadata).mean((1, 2))
    assert_allclose(ours, original.mean((0, 1)), rtol=0.1)


def test_lossy_linear_dng_matches_libraws(data):
    path = data / "cameras/canon_6d_linear_lossy.dng"
    burst = hp.read_burst(path)
    with rawpy.imread(str(path)) as raw:
        expected = raw.raw_image[..., :3].transpose(2, 0, 1) / 65535
        assert_allclose(burst.metadata.colour_matrix, raw.color_matrix[:, :3], atol=0.05)
    assert np.abs(burst.frames[0].numpy() - expected).max() < 1e-4


def test_googles_merge_has_its_fractional_black_and_a_wrong_pattern(data):
    path = data / "google-result/merged.dng"
    with pytest.warns(hp.HDRPlusWarning, match="GRBG"):
        assert hp.read_burst(path.parent).paths == (path,)
    burst = hp.read_burst(path, pattern="GRBG")
    with rawpy.imread(str(path)) as raw:
        red = (raw.raw_image[0::2, 1::2] - 1019.214844) / (16368 - 1020)
    assert np.abs(burst.frames[0, 0].numpy() - red).max() < 1e-6
    metadata = burst.metadata
    assert (metadata.crop, metadata.orientation) == ((8, 8, 1430, 1912), 6)
    assert_allclose(metadata.shading[:, 0, 0], [1.62156, 1.48203, 1.49258, 1.42826], rtol=1e-5)


def test_real_sidecars(data, tmp_path):
    shutil.copytree(data / "sidecars", tmp_path / "burst", copy_function=shutil.copyfile)
    (tmp_path / "burst").chmod(0o755)
    path = write_camera_file(tmp_path / "burst/payload_N000.dng", expose(scene(32, 32)))
    metadata = hp.read_burst(path.parent).metadata
    assert metadata.shading.shape == (4, 13, 17)
    assert metadata.colour_matrix[0] == (1.6640625, -0.6796875, 0.0078125)
    hp.write_dng(tmp_path / "merged.dng", torch.zeros(4, 16, 16), metadata)
    again = hp.read_burst(tmp_path / "merged.dng").metadata
    assert (
        torch.equal(again.shading, metadata.shading)
        and again.colour_matrix == metadata.colour_matrix
    )


def test_gopro_is_refused_with_the_way_out(data):
    with pytest.raises(hp.ReadError, match=r"gopro_hero6\.gpr.*VC-5.*DNG Converter"):
        hp.read_burst(data / "cameras/gopro_hero6.gpr")


def test_a_makers_raw_without_exif_gets_it_from_libraw(data, tmp_path):
    burst = hp.read_burst(data / "cameras/canon_g1_cmyg.crw")
    assert burst.noise_source == "iso"
    hp.write_picture(tmp_path / "a.jpg", torch.zeros(3, 8, 8), burst.metadata)
    (tags,) = exiftool(tmp_path / "a.jpg")
    found = [tags[name] for name in ("IFD0:Model", "ExifIFD:ISO", "ExifIFD:ExposureTime")]
    assert found == ["Canon PowerShot G1", 200, 8]


@pytest.mark.parametrize("share", [0.01, 0.6])
def test_a_truncated_makers_raw_is_refused_in_silence(data, tmp_path, capfd, share):
    whole = (data / "cameras/canon_g1_cmyg.crw").read_bytes()
    (tmp_path / "a.crw").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(hp.ReadError, match=r"a\.crw.*damaged"):
        hp.read_burst(tmp_path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_tiff_based_makers_raw(tmp_path, orientation):
    pixels = expose(scene(48, 64), ("GB", "RG"))
    path = write_camera_file(
        tmp_path / "é.NEF",
        pixels,
        ("GB", "RG"),
        sub_ifd=True,
        DNGVersion=None,
        ColorMatrix1=None,
        Make="NIKON CORPORATION",
        Model="NIKON D700",
        Orientation=orientation,
        exif={"ISO": 400, "ExposureTime": 0.5},
    )
    burst = hp.read_burst(path)
    with rawpy.imread(str(path)) as raw:
        black, white = raw.black_level_per_channel[0], raw.white_level
        expected = (raw.raw_image_visible.astype(float) - black) / (white - black)
    metadata = burst.metadata
    assert_allclose(
        join_planes(burst.frames[0], metadata.pattern, metadata.size), expected, atol=1e-6
    )
    assert (metadata.pattern, metadata.orientation, burst.noise_source) == (
        ("GB", "RG"),
        orientation,
        "iso",
    )
    assert np.diag(metadata.colour_matrix).min() > 1.2


@pytest.mark.parametrize("container", ["cr3", "raf", "mrw"])
def test_exif_in_containers_that_are_not_tiff(container):
    def block(tags):
        exif = Image.Exif()
        exif.update(tags)
        return exif.tobytes()[6:]

    main, shot = {271: "Acme", 272: "One"}, {34855: 400, 33434: 0.5}
    both = block({**main, 34665: shot})
    data = {
        "cr3": b"\0\0\0\x18ftypcrx " + bytes(40) + b"CMT1" + block(main) + b"CMT2" + block(shot),
        "raf": b"FUJIFILMCCD-RAW " + bytes(132) + b"\xff\xd8\xff\xe1\0\0Exif\0\0" + both,
        "mrw": b"\0MRM" + bytes(40) + b"\0TTW" + struct.pack(">I", len(both)) + both,
    }[container]
    found = Shot.from_tiff(embedded_exif(io.BytesIO(data)))
    assert (found.camera, found.exposure) == ("Acme One", (0.5, 400, None))


def sony_file(path):
    """Sony's lossy compression, at a byte a pixel."""
    names = {"Make": "SONY", "Model": "ILCE-7", "DNGVersion": None, "ColorMatrix1": None}
    write_camera_file(path, sensor_numbers((48, 64), high=256).astype(np.uint8), **names)
    patch(path, Compression=32767, BitsPerSample=12)


def panasonic_file(path, pixels=None):
    """The first format with these pixels, else the fourth, which packs 14 in 16 bytes."""
    tags = {
        1: 0x30303330,
        2: 224,
        3: 192,
        9: 1,
        10: 12,
        36: 512,
        37: 256,
        38: 384,
        271: 300,
        272: 320,
    }
    tags |= {45: 4, 280: 512} if pixels is None else {273: 512}
    head = b"IIU\0" + struct.pack("<IH", 8, len(tags))
    for code, value in sorted(tags.items()):
        kind, count = {1: (7, 4), 271: (2, 12), 272: (2, 12)}.get(code, (4 if code > 272 else 3, 1))
        head += struct.pack("<HHII", code, kind, count, value)
    head = head.ljust(300, b"\0") + b"Panasonic".ljust(20, b"\0") + b"DMC-LX1"
    data = bytes(224 * 192 * 8 // 7) if pixels is None else (pixels << 4).astype("<u2").tobytes()
    path.write_bytes(head.ljust(512, b"\0") + data)


@pytest.mark.parametrize("name, write", [("a.arw", sony_file), ("a.rw2", panasonic_file)])
def test_a_cut_that_libraw_overlooks_is_refused(tmp_path, name, write):
    write(path := tmp_path / name)
    assert len(hp.read_burst(path, noise=NOISE).frames) == 1
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(hp.ReadError, match=f"{name}.*truncated"):
        hp.read_burst(path, noise=NOISE)


def test_panasonics_dead_pixels_are_filled_in(tmp_path):
    pixels = np.tile([[500, 900], [900, 700]], (96, 112))
    pixels[40, 40] = pixels[51, 61] = 0
    panasonic_file(tmp_path / "a.raw", pixels)
    planes = hp.read_burst(tmp_path / "a.raw", noise=NOISE).frames[0]
    assert planes.min() > 0.1 and torch.equal(planes.amin((1, 2)), planes.amax((1, 2)))


@pytest.mark.parametrize("raw", [True, False])
def test_a_raw_named_tif_is_not_taken_for_its_preview(tmp_path, raw):
    names = [(271, 2, 0, "PENTAX"), (272, 2, 0, "PENTAX K10D")]
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(np.zeros((24, 32, 3), np.uint8), extratags=names, metadata=None)
        if raw:
            tiff.write(sensor_numbers((96, 128)), metadata=None)
    burst = hp.read_burst(tmp_path, noise=NOISE, white_balance=(2, 1, 1.5))
    assert burst.frames.shape[1:] == ((4, 48, 64) if raw else (3, 24, 32))
