"""The merged DNG, read back by LibRaw, tifffile, exiftool, RawTherapee and ourselves."""

import os
import struct
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import rawpy
import tifffile
import torch
from numpy.testing import assert_allclose

import torch_hdrplus as hp
from tests.support.camera import (
    CAMERA_FROM_XYZ,
    NEUTRAL,
    XTRANS,
    area,
    exiftool,
    expose,
    gain_map,
    opcode_list,
    scene,
    sensor_numbers,
    tool,
    write_camera_file,
)
from torch_hdrplus.core.mosaic import BAYER_PATTERNS, join_planes
from torch_hdrplus.io.formats.detection import read_header
from torch_hdrplus.io.writers.dng import write_camera_dng

SHOT = {
    "ExposureTime": 1 / 50, "FNumber": 1.8, "ISO": 640, "LensModel": "Fünfzig",
    "DateTimeOriginal": "2020:02:03 04:05:06", "MakerNote": b"points into the old file",
}  # fmt: skip


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out" / "merged.dng"


def random_planes(*shape):
    return torch.rand(shape, generator=torch.Generator().manual_seed(0)) * 1.03 - 0.03


def tags_of(path):
    with tifffile.TiffFile(path) as tiff:
        return {tag.code: tag.value for tag in tiff.pages[0].tags.values()}


def rendered(path):
    with rawpy.imread(str(path)) as raw:
        options = {"gamma": (1, 1), "no_auto_bright": True, "adjust_maximum_thr": 0}
        return raw.postprocess(use_camera_wb=True, output_bps=16, **options) / 65535


@pytest.mark.parametrize("pattern", BAYER_PATTERNS)
def test_libraw_reads_the_values_to_sixteen_bits(out, pattern, device):
    planes = random_planes(4, 20, 24)
    hp.write_dng(
        out, planes.to(device).requires_grad_(), hp.Metadata(pattern=pattern, orientation=6)
    )
    with rawpy.imread(str(out)) as raw:
        black, white = raw.black_level_per_channel[0], raw.white_level
        values = (raw.raw_image_visible.astype(float) - black) / (white - black)
        assert tuple("".join("RGBG"[index] for index in row) for row in raw.raw_pattern) == pattern
        assert (white, raw.sizes.flip) == (65535, 6)
    assert values.min() < -0.029
    assert_allclose(values, join_planes(planes.detach(), pattern), atol=0.51 / (white - black))


def test_plain_metadata_is_an_srgb_camera(out):
    hp.write_dng(
        out,
        torch.tensor([0.5, 0.25, 0.25, 0.125]).reshape(4, 1, 1).expand(4, 16, 16),
        hp.Metadata(),
    )
    assert_allclose(rendered(out)[16, 16], [0.5, 0.25, 0.125], atol=1e-3)


@pytest.mark.parametrize(
    "fields, planes",
    [
        ({"size": (23, 27), "crop": (1, 2, 20, 21), "orientation": 7}, 4),
        ({"pattern": XTRANS, "size": (67, 84)}, 36),
        ({"pattern": None, "developed": True}, 3),
        ({"pattern": None, "colours": "L"}, 1),
        (
            {
                "pattern": ("GM", "YC"),
                "colours": "GMCY",
                "colour_matrix": ((-1, 1.5, -1, 1.5), (1, -0.5, 0.25, 0.25), (0, 1, 1, -1)),
            },
            4,
        ),
        ({"saturation": 0.75}, 4),
        ({"saturation": 4.0}, 4),
    ],
    ids=["odd", "x-trans", "linear", "monochrome", "four colours", "early clipping", "headroom"],
)
def test_reading_back_restores_planes_and_metadata(out, fields, planes):
    metadata = hp.Metadata(**fields)
    merged = random_planes(planes, 12, 14) * metadata.saturation
    metadata = replace(
        metadata,
        white_balance=tuple(
            1.0 if each in "GL" else 1.5 + index for index, each in enumerate(metadata.colours)
        ),
        shading=1.5 + random_planes(planes, 3, 4),
        noise=torch.tensor([8e-3, 4e-5]).expand(planes, 2),
        frame_count=4,
    )
    hp.write_dng(out, merged, metadata)
    burst = hp.read_burst(out)
    assert_allclose(
        burst.frames[0, :, :-1, :-1], merged[:, :-1, :-1], atol=1e-5 * metadata.saturation
    )
    for name in ("pattern", "colours", "size", "crop", "orientation", "developed", "saturation"):
        assert getattr(burst.metadata, name) == getattr(metadata, name)
    assert_allclose(burst.metadata.white_balance, metadata.white_balance, rtol=1e-6)
    assert_allclose(burst.metadata.shading, metadata.shading, rtol=1e-6)
    assert_allclose(burst.noise, metadata.noise / 4, rtol=1e-6)
    if planes > 1:
        assert_allclose(
            burst.metadata.colour_matrix, metadata.colour_matrix or np.eye(3), atol=1e-5
        )


@pytest.fixture(scope="module")
def shot(tmp_path_factory):
    """A portrait burst with every kind of tag, its mean as a DNG, and the reference's file."""
    folder = tmp_path_factory.mktemp("shot")
    maps = [
        gain_map(area(y, x, 192, 256, pitch=(2, 2)), np.full((3, 4), 1.25))
        for y in (0, 1)
        for x in (0, 1)
    ]
    warp = (1, struct.pack(">I8d", 1, 1, 0, 0, 0, 0, 0, 0.5, 0.5))
    for index in range(8):
        pixels = np.pad(expose(scene(), ("GR", "BG"), (2e-3, 1e-5), index), ((8, 0), (4, 0)))
        write_camera_file(
            folder / f"{index}.dng",
            pixels,
            ("GR", "BG"),
            exif=SHOT,
            byteorder=">",
            sub_ifd=True,
            ActiveArea=[8, 4, 200, 260],
            DefaultCropOrigin=[8, 6],
            DefaultCropSize=[240, 180],
            Orientation=6,
            Artist="Someone",
            BaselineExposure=0.25,
            NoiseProfile=[2e-3, 1e-5],
            ColorMatrix2=CAMERA_FROM_XYZ * [[1.1], [1], [0.9]],
            CalibrationIlluminant2=17,
            OpcodeList2=opcode_list(*maps),
            OpcodeList3=opcode_list(warp),
        )
    burst = hp.read_burst(folder, reference=0)
    hp.write_dng(folder / "merged.dng", burst.frames.mean(0), burst.metadata)
    return folder / "0.dng", folder / "merged.dng"


def test_exiftool_finds_the_shots_tags_and_no_fault(shot):
    def by_name(tags):
        return {name.split(":")[-1]: value for name, value in tags.items()}

    source, merged = map(by_name, exiftool(*shot))
    kept = [
        "Make",
        "Model",
        "Artist",
        "Orientation",
        "ExposureTime",
        "FNumber",
        "ISO",
        "LensModel",
        "DateTimeOriginal",
        "ColorMatrix1",
        "ColorMatrix2",
        "CalibrationIlluminant1",
        "CalibrationIlluminant2",
        "BaselineExposure",
        "DefaultCropOrigin",
        "DefaultCropSize",
        "OpcodeList2",
        "OpcodeList3",
        "CFAPattern2",
    ]
    assert {name: merged[name] for name in kept} == {name: source[name] for name in kept}
    assert merged["Validate"] == "0 0 0", merged["Warning"]
    assert not {"ActiveArea", "MakerNoteUnknownText"} & merged.keys()
    assert_allclose(
        np.array(merged["NoiseProfile"].split(), float), [2e-3 / 8, 1e-5 / 8] * 3, rtol=1e-6
    )
    assert_allclose(np.array(merged["AsShotNeutral"].split(), float), NEUTRAL, rtol=1e-5)
    assert merged["BlackLevel"] == " ".join([str(round(64 / 1023 * 65535))] * 4)


def assert_alike_but_cleaner(single, merged):
    def blocks(image):
        rows, columns = (side // 32 for side in image.shape[:2])
        return image[: 32 * rows, : 32 * columns].reshape(rows, 32, columns, 32, 3).mean((1, 3))

    assert single.shape == merged.shape and single.shape[0] > single.shape[1]
    assert np.abs(blocks(single) - blocks(merged)).max() < 0.02
    assert np.abs(single.mean((0, 1)) / merged.mean((0, 1)) - 1).max() < 0.02
    assert np.diff(merged, axis=1).std() < 0.5 * np.diff(single, axis=1).std()


def test_libraw_renders_it_like_the_reference_only_cleaner(shot):
    assert_alike_but_cleaner(*map(rendered, shot))


def rawtherapee(folder, *paths):
    homes = {name: str(folder / "settings") for name in ("RT_SETTINGS", "RT_CACHE")}
    command = [tool("rawtherapee-cli"), "-q", "-o", folder, "-t", "-b16", "-Y", "-c", *paths]
    subprocess.run(command, env={**os.environ, **homes}, capture_output=True, check=True)
    return [tifffile.imread(folder / f"{each.stem}.tif") / 65535 for each in paths]


def test_rawtherapee_renders_it_like_the_reference_only_cleaner(shot, tmp_path):
    assert_alike_but_cleaner(*rawtherapee(tmp_path, *shot))


def test_darktable_renders_it_as_it_does_the_uncompressed_file(shot, tmp_path):
    burst, pictures = hp.read_burst(shot[1]), []
    for compress in (True, False):
        hp.write_dng(tmp_path / "a.dng", burst.frames[0], burst.metadata, compress=compress)
        files = [tmp_path / "a.dng", tmp_path / f"{compress}.tif"]
        homes = ["--core", "--configdir", tmp_path, "--cachedir", tmp_path, "--disable-opencl"]
        subprocess.run([tool("darktable-cli"), *files, *homes], capture_output=True, check=True)
        pictures.append(tifffile.imread(files[1]))
    assert pictures[0].std() > 10 and np.array_equal(*pictures)


def test_every_kind_of_sensor_gives_the_same_colours_in_other_developers(tmp_path):
    paths = []
    for name, pattern in (("bayer", ("RG", "GB")), ("x-trans", XTRANS), ("linear", None)):
        pixels = expose(np.full((528, 528, 3), [0.2, 0.1, 0.05]), pattern)
        burst = hp.read_burst(write_camera_file(tmp_path / "frame.dng", pixels, pattern))
        burst.frames[..., 0, 0] = -0.005  # So that each needs a black level.
        paths.append(tmp_path / f"{name}.dng")
        hp.write_dng(paths[-1], burst.frames[0], burst.metadata)
    for images in (map(rendered, paths), rawtherapee(tmp_path, *paths)):
        bayer, *others = (image[100:400, 100:400].mean((0, 1)) for image in images)
        assert_allclose(others, [bayer] * 2, rtol=0.01)


def test_blank_dates_are_left_out(tmp_path, out):
    exif = {"DateTimeOriginal": "    :  :     :  :  ", "ISO": 200}
    burst = hp.read_burst(write_camera_file(tmp_path / "frame.dng", sensor_numbers(), exif=exif))
    hp.write_dng(out, burst.frames[0], burst.metadata)
    assert tags_of(out)[34665].keys() == {"ExifVersion", "ISOSpeedRatings"}


def test_early_clipping_renders_white_in_other_developers(tmp_path, out):
    pixels = expose(scene() * 12, noise=(1e-3, 1e-5), clip=800)
    burst = hp.read_burst(write_camera_file(tmp_path / "frame.dng", pixels))
    hp.write_dng(out, burst.frames[0], burst.metadata)
    assert rendered(tmp_path / "frame.dng")[30:40, -12:-4, 1].max() < 0.8
    assert rendered(out)[30:40, -12:-4].min() > 0.999


def test_changed_metadata_replaces_the_sources_tags(shot, out):
    burst = hp.read_burst(shot[0])
    matrix = ((1.5, -0.5, 0), (0, 1, 0), (0, -1, 2))
    hp.write_dng(out, burst.frames[0], replace(burst.metadata, colour_matrix=matrix, shading=None))
    with rawpy.imread(str(out)) as raw:
        assert_allclose(raw.color_matrix[:, :3], matrix, atol=1e-3)
    assert not {50722, 51009} & tags_of(out).keys() and 51022 in tags_of(out)


def test_steps_already_applied_are_not_left_for_the_developer(tmp_path, out):
    halve = opcode_list((8, area(0, 0, 48, 64) + struct.pack(">I2d", 1, 0, 0.5)))
    tags = {"OpcodeList2": halve, "LinearizationTable": range(1024), "BlackLevelDeltaV": [1] * 48}
    burst = hp.read_burst(write_camera_file(tmp_path / "frame.dng", sensor_numbers(), **tags))
    hp.write_dng(out, burst.frames[0], burst.metadata)
    assert not {50712, 50716, 51009} & tags_of(out).keys()


def test_camera_frames_have_sensor_levels_and_are_not_results(out):
    planes = random_planes(4, 16, 16)
    write_camera_dng(
        out, planes, hp.Metadata(noise=torch.tensor([1e-3, 1e-5])), iso=800, exposure_time=0.02
    )
    with rawpy.imread(str(out)) as raw:
        assert (raw.black_level_per_channel, raw.white_level) == ([64] * 4, 1023)
        assert_allclose(raw.raw_image, 64 + 959 * join_planes(planes, ("RG", "GB")), atol=0.501)
    assert not read_header(out).ours and read_header(out).exposure == (0.02, 800, None)


@pytest.mark.parametrize(
    "planes, fields, cause",
    [
        (torch.zeros(8, 8), {}, r"\(C, H, W\)"),
        (torch.zeros(2, 4, 8, 8), {}, "for one file"),
        (torch.zeros(3, 8, 8), {}, "4 planes, not 3"),
        (torch.zeros(4, 8, 8, dtype=torch.int16), {}, "floating-point"),
        (torch.zeros(4, 8, 8, device="meta"), {}, "with data"),
        (torch.full((4, 8, 8), torch.nan), {}, "NaN"),
        (torch.zeros(4, 8, 8), {"size": (31, 31)}, "metadata.size"),
        (torch.zeros(4, 8, 8), {"crop": (8, 8, 16, 16)}, "metadata.crop"),
        (torch.zeros(4, 8, 8), {"white_balance": (2, 0, 1)}, "metadata.white_balance"),
        (torch.zeros(4, 8, 8), {"colour_matrix": ((1, 1, 1),) * 3}, "metadata.colour_matrix"),
        (torch.zeros(4, 8, 8), {"shading": torch.ones(3, 2, 2)}, "metadata.shading"),
        (torch.zeros(4, 8, 8), {"orientation": 0}, "metadata.orientation"),
    ],
)
def test_what_does_not_fit_is_refused_before_writing(out, planes, fields, cause):
    with pytest.raises(hp.ArgumentError, match=cause):
        hp.write_dng(out, planes, hp.Metadata(**fields))
    assert not out.parent.exists()
