"""Colour, lens shading, orientation, clipping and noise, as `read_burst` reports them."""

import pickle
import struct

import numpy as np
import pytest
import tifffile
import torch
from numpy.testing import assert_allclose

import torch_hdrplus as hp
from tests.support.camera import (
    NEUTRAL,
    XTRANS,
    area,
    expose,
    gain_map,
    opcode_list,
    scene,
    sensor_numbers,
    write_camera_file,
)
from torch_hdrplus.core.mosaic import BAYER_PATTERNS
from torch_hdrplus.io.libraw_develop import develop

PIXELS = sensor_numbers()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "frame.dng"


def metadata_of(path, pixels=PIXELS, pattern=("RG", "GB"), **tags):
    return hp.read_burst(write_camera_file(path, pixels, pattern, **tags)).metadata


def developed(path, **options):
    burst = hp.read_burst(path, **options)
    return develop(burst.frames[0], burst.metadata).permute(1, 2, 0).numpy()


@pytest.mark.parametrize("pattern", [*BAYER_PATTERNS, XTRANS, None])
def test_a_scene_comes_back_in_its_colours(path, pattern):
    truth = scene(66, 91)
    image = developed(write_camera_file(path, expose(truth, pattern), pattern))
    assert np.abs(image - truth)[6:-6, 6:-6].mean() < 2e-3


@pytest.mark.parametrize("neutral", [[0.5, 1, 0.8, 0], [0.5, 1, 1, 0.8], [0.25, 0.5, 0.4]])
def test_second_green_gain_is_the_first_greens(path, neutral):
    assert metadata_of(path, AsShotNeutral=neutral).white_balance == (2, 1, 1.25)
    assert hp.read_burst(path, white_balance=(4, 2, 3, 0)).metadata.white_balance == (2, 1, 1.5)


@pytest.mark.parametrize("neutral", [None, [0, 0, 0]])
def test_missing_white_balance_is_estimated_with_a_warning(path, neutral):
    grey = scene().mean(2, keepdims=True).repeat(3, 2) * 3
    write_camera_file(path, expose(grey, noise=(1e-3, 1e-5)), AsShotNeutral=neutral)
    with pytest.warns(hp.HDRPlusWarning, match="no white balance"):
        assert_allclose(hp.read_burst(path).metadata.white_balance, 1 / NEUTRAL, rtol=0.02)
    assert hp.read_burst(path, white_balance=(2, 1, 3)).metadata.white_balance == (2, 1, 3)


@pytest.mark.parametrize("true", BAYER_PATTERNS)
@pytest.mark.parametrize("axis", [0, 1])
def test_a_wrong_bayer_tag_is_noticed(path, true, axis):
    named = tuple(row[::-1] for row in true) if axis else true[::-1]
    write_camera_file(path, expose(scene(), true, noise=(1e-3, 1e-5)), named)
    with pytest.warns(hp.HDRPlusWarning, match="".join(true)):
        assert hp.read_burst(path).metadata.pattern == named


@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation_comes_out_upright(path, orientation):
    from PIL import Image, ImageOps

    truth = scene(40, 56)
    crop = {"DefaultCropOrigin": [6, 4], "DefaultCropSize": [40, 30]}
    write_camera_file(path, expose(truth, None), None, Orientation=orientation, **crop)
    expected = Image.fromarray(truth[4:34, 6:46, 1].astype(np.float32))
    expected.getexif()[274] = orientation
    assert_allclose(developed(path)[..., 1], ImageOps.exif_transpose(expected), atol=3e-3)


@pytest.mark.parametrize("clip", [700, 960, 1023])
def test_clipping_below_the_nominal_white_is_found_and_finishes_white(path, clip):
    pixels = expose(scene() * 12, noise=(1e-3, 1e-5), clip=clip)
    pixels[4, 4] = 1023  # A hot pixel does not hide it.
    assert metadata_of(path, pixels).saturation == pytest.approx((clip - 64) / 959, abs=1e-6)
    highlight = developed(path)[30:40, -12:-4]
    assert np.ptp(highlight) < 2e-3


@pytest.mark.parametrize("noise", [(0, 0), (1e-4, 1e-6)])
def test_a_bright_flat_subject_is_not_clipping(path, noise):
    chart = np.full((128, 128, 3), 0.2)
    chart[:64] = 0.8
    assert metadata_of(path, expose(chart, noise=noise)).saturation == 1


def test_gain_maps_go_to_their_planes(path):
    gains = np.random.default_rng(0).uniform(1, 3, (4, 3, 5)).astype(np.float32)
    sites = [(1, 0), (1, 1), (0, 0), (0, 1)]  # R, Gr, Gb and B of GBRG.
    maps = [
        gain_map(area(*site, 48, 64, pitch=(2, 2)), each)
        for site, each in zip(sites, gains, strict=True)
    ]
    metadata = metadata_of(path, pattern=("GB", "RG"), OpcodeList2=opcode_list(*maps), sub_ifd=True)
    assert_allclose(metadata.shading, gains, rtol=1e-6)
    assert_allclose(hp.read_burst(path, pattern="RGGB").metadata.shading, gains, rtol=1e-6)


def test_gain_map_with_its_own_origin_times_one_per_colour_times_radial(path):
    inset = gain_map(area(0, 0, 48, 64), [[1.0, 2.0]], spacing=(0, 0.5), origin=(0, 0.25))
    per_colour = gain_map(area(0, 0, 48, 64, planes=3), [[[1.0, 1.5, 2.0]]])
    radial = (3, struct.pack(">7d", 0.5, 0.25, 0, 0, 0, 0.5, 0.5))
    lists = {"OpcodeList2": opcode_list(inset), "OpcodeList3": opcode_list(per_colour, radial)}
    shading = metadata_of(path, **lists).shading.numpy()
    y, x = np.meshgrid(*(np.linspace(0, 1, side) for side in shading.shape[1:]), indexing="ij")
    squared = ((48 * (y - 0.5)) ** 2 + (64 * (x - 0.5)) ** 2) / (24**2 + 32**2)
    expected = (2 * x + 0.5).clip(1, 2) * (1 + 0.5 * squared + 0.25 * squared**2)
    assert_allclose(shading, expected * np.array([1, 1.5, 1.5, 2])[:, None, None], rtol=1e-5)


@pytest.mark.parametrize("channels", [[0, 1, 2, 3], [0, 1, 3]])
def test_the_datasets_sidecars_give_shading_and_matrix(tmp_path, channels):
    gains = np.random.default_rng(0).uniform(1, 4, (2, 13, 17, 4)).astype(np.float32)
    for index in range(2):
        write_camera_file(tmp_path / f"payload_N00{index}.dng", PIXELS, ("BG", "GR"))
        tifffile.imwrite(
            tmp_path / f"lens_shading_map_N00{index}.tiff",
            gains[index][..., channels],
            photometric="rgb",
        )
    (tmp_path / "rgb2rgb.txt").write_text("1.5 -0.5 0 -0.25 1.5 -0.25 0.125 -0.75 1.625")
    burst = hp.read_burst(tmp_path, reference=1)
    assert len(burst.frames) == 2
    planes = channels if len(channels) == 4 else [0, 1, 1, 3]
    assert_allclose(burst.metadata.shading, gains[1].transpose(2, 0, 1)[planes])
    assert burst.metadata.colour_matrix == (
        (1.5, -0.5, 0),
        (-0.25, 1.5, -0.25),
        (0.125, -0.75, 1.625),
    )


@pytest.mark.parametrize(
    "profile, shots",
    [([1], [1, 1, 1, 1]), ([1, 2, 3], [1, 2, 2, 3]), ([1, 2, 3, 4], [4, 3, 2, 1])],
    ids=["one", "per colour", "per site"],
)
def test_noise_profile(path, profile, shots):
    pairs = np.outer(profile, [1e-3, 1e-6])
    burst = hp.read_burst(
        write_camera_file(path, PIXELS, ("BG", "GR"), NoiseProfile=pairs, ISO=800)
    )
    assert burst.noise_source == "profile"
    assert_allclose(burst.noise, np.outer(shots, [1e-3, 1e-6]), rtol=1e-6)
    assert torch.equal(burst.metadata.noise, burst.noise)
    given = hp.read_burst(path, noise=(0.5, 0.25))
    assert (given.noise_source, given.noise.tolist()) == ("given", [[0.5, 0.25]] * 4)


@pytest.mark.parametrize(
    "tags, iso",
    [
        ({"ISO": 800}, 800),
        ({"exif": {"ISO": 800}, "sub_ifd": True, "byteorder": ">"}, 800),
        ({"ISO": 0, "exif": {"ISO": 800}}, 800),
        ({"ISO": 800, "exif": {"ISO": 0}, "NoiseProfile": [0, 0]}, 800),
        ({"exif": {"ISO": 65535, "RecommendedExposureIndex": 102400}}, 102400),
    ],
)
def test_iso_is_found_wherever_it_is(path, tags, iso):
    burst = hp.read_burst(write_camera_file(path, PIXELS, **{"NoiseProfile": None, **tags}))
    assert burst.noise_source == "iso"
    assert_allclose(burst.noise[0], [3.24e-4 * iso / 100, 4.3e-6 * (iso / 100) ** 2], rtol=1e-5)


def test_with_nothing_known_the_noise_is_a_default_with_a_warning(path):
    write_camera_file(path, PIXELS[:16], NoiseProfile=None, exif={"ISO": 0, "ExposureTime": 0})
    with pytest.warns(hp.HDRPlusWarning, match="ISO 100 is assumed"):
        assert hp.read_burst(path).noise_source == "default"


def test_the_bursts_own_noise_beats_the_iso_guess(tmp_path):
    for index in range(3):
        pixels = expose(scene(384, 512), noise=(4e-4, 4e-6), seed=index)
        write_camera_file(tmp_path / f"{index}.dng", pixels, NoiseProfile=None, ISO=6400)
    burst = hp.read_burst(tmp_path)
    assert burst.noise_source == "estimated"
    assert_allclose(burst.noise @ torch.tensor([0.1, 1]), 4.4e-5, rtol=0.2)


def test_a_burst_can_be_sent_to_another_process(path, tmp_path):
    burst = pickle.loads(pickle.dumps(hp.read_burst(write_camera_file(path, PIXELS))))
    hp.write_dng(tmp_path / "copy.dng", burst.frames[0], burst.metadata)
    assert (
        hp.read_burst(tmp_path / "copy.dng").metadata.colour_matrix == burst.metadata.colour_matrix
    )
