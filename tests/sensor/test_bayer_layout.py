"""Quad Bayer samples in files that name a plain Bayer pattern."""

import numpy as np
import pytest
import skimage.data
import torch
from numpy.testing import assert_allclose

import torch_hdrplus as hp
from tests.support.camera import XTRANS, area, expose, gain_map, opcode_list, write_camera_file
from tests.support.commands import hdrplus
from torch_hdrplus.core.mosaic import BAYER_PATTERNS, QUAD_BAYER_PATTERNS

QUAD = ("RRGG", "RRGG", "GGBB", "GGBB")
PHOTO = 0.5 * (skimage.data.astronaut()[:192, 128:384] / 255) ** 2.2
NOISE = (5e-3, 1e-4)
pytestmark = pytest.mark.filterwarnings("error::torch_hdrplus.HDRPlusWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "frame.dng"


@pytest.mark.parametrize("named", BAYER_PATTERNS)
def test_the_warning_names_a_pattern_that_reads_it_right(path, named):
    true = tuple("".join(2 * letter for letter in row) for row in named for _ in range(2))
    pixels = expose(PHOTO, true, NOISE)
    control = hp.read_burst(write_camera_file(path, pixels, true))
    with pytest.warns(hp.HDRPlusWarning, match=f"quad Bayer pattern {''.join(true)}"):
        hp.read_burst(write_camera_file(path, pixels, named))
    burst = hp.read_burst(path, pattern="".join(true))
    assert burst.metadata.pattern == true and torch.equal(burst.frames, control.frames)


@pytest.mark.parametrize("true", [each for each in QUAD_BAYER_PATTERNS if each[0][0] != each[0][1]])
def test_a_crop_that_begins_inside_a_block(path, true):
    grey = PHOTO.mean(2, keepdims=True).repeat(3, 2)
    with pytest.warns(hp.HDRPlusWarning, match="".join(true)):
        hp.read_burst(write_camera_file(path, expose(grey, true, NOISE)))


@pytest.mark.parametrize(
    "image",
    [
        PHOTO,
        PHOTO * 0,
        PHOTO * 30,
        (np.arange(256) // 2 % 2)[:, None] * np.full((192, 1, 3), 0.5),
        np.kron(np.indices((48, 64)).sum(0) % 2, np.ones((4, 4)))[..., None] * [0.5, 0.5, 0.5],
    ],
    ids=["photograph", "dark", "clipped", "stripes", "checks"],
)
def test_true_bayer_raises_no_alarm(path, image):
    burst = hp.read_burst(write_camera_file(path, expose(image, noise=NOISE)))
    assert burst.metadata.pattern == ("RG", "GB")


@pytest.mark.parametrize("dimming", [4, 16])
def test_it_shows_in_a_dark_and_noisy_frame(path, dimming):
    with pytest.warns(hp.HDRPlusWarning, match="quad Bayer"):
        hp.read_burst(write_camera_file(path, expose(PHOTO / dimming, QUAD, (2e-2, 4e-4))))


def test_shading_and_noise_follow_their_colours(path):
    gains = {(0, 0): 2.0, (0, 1): 1.5, (1, 0): 1.5, (1, 1): 3.0}
    maps = [gain_map(area(*at, 192, 256, pitch=(2, 2)), [[gain]]) for at, gain in gains.items()]
    tags = {"OpcodeList2": opcode_list(*maps), "NoiseProfile": np.outer([2, 1.5, 3], [1e-3, 1e-6])}
    write_camera_file(path, expose(PHOTO, QUAD), **tags)
    burst = hp.read_burst(path, pattern="rrgg/rrgg/ggbb/ggbb")
    expected = [{"R": 2, "G": 1.5, "B": 3}[letter] for letter in "".join(QUAD)]
    assert_allclose(burst.metadata.shading[:, 0, 0], expected)
    assert_allclose(1000 * burst.noise[:, 0], expected, rtol=1e-6)


def test_a_wrong_quad_tag_can_be_overruled_and_other_sensors_cannot(path):
    write_camera_file(path, expose(PHOTO), QUAD)
    assert hp.read_burst(path, pattern="RGGB").frames.shape[1] == 4
    with pytest.raises(hp.ReadError, match="not from a Bayer sensor"):
        hp.read_burst(write_camera_file(path, expose(PHOTO), XTRANS), pattern="".join(QUAD))


def test_the_flag(path):
    write_camera_file(path, expose(PHOTO, QUAD))
    result = hdrplus("info", path, "--pattern", "".join(QUAD))
    assert "4 x 4 pattern RRGG RRGG GGBB GGBB" in result.stdout and not result.stderr
    assert hdrplus("info", path, "--pattern", "RRGG" * 4).exit_code == 2
