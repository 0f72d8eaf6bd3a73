"""The command names the frames that the merge hardly used, and no others."""

import re

import numpy as np
import pytest

from tests.support import field
from tests.support.commands import hdrplus
from tests.support.field import expose, mosaics, photo, views

NOISE = field.phone_noise(800)


def named(folder, pictures, *flags, noise=NOISE, gains=1):
    """The frames that the warning names."""
    numbers = expose(mosaics(pictures) * np.reshape(gains, (-1, 1, 1)), noise)
    burst = field.write(folder / "burst", numbers, noise, seconds=np.divide(gains, 100))
    result = hdrplus("process", burst, "-o", folder / "a.dng", "--one-burst", *flags)
    assert result.exit_code == 0
    warning = "".join(line for line in result.stderr.splitlines() if "hardly used" in line)
    return [int(index) for index in re.findall(r"(\d+) \(0\1\.dng\)", warning)]


@pytest.mark.parametrize("preset", ["adaptive", "paper", "deep"])
def test_frames_after_a_meridian_flip(tmp_path, preset):
    pictures = views(field.stars(count=200), 8, 1)
    pictures[4:] = pictures[4:, ::-1, ::-1]
    assert named(tmp_path, pictures, "--preset", preset) == [4, 5, 6, 7]


@pytest.mark.parametrize("reference, others", [(1, [3, 4]), (4, [0, 1, 2])])
def test_a_burst_that_was_joined_to_another(tmp_path, reference, others):
    pictures = np.concatenate([views(photo(), 3), views(photo("astronaut"), 2)])
    assert named(tmp_path, pictures, "--reference", reference) == others


def test_two_frames_that_share_nothing(tmp_path):
    pictures = np.concatenate([views(photo(), 1), views(photo("coffee"), 1)])
    assert named(tmp_path, pictures, "--reference", 0) == [1]


def test_a_blank_frame_is_not_chosen_and_loses_no_picture_in_silence(tmp_path):
    pictures = views(photo(), 3)
    pictures[1:] = 0.1 * field.GREY
    assert named(tmp_path / "chosen", pictures) == [1, 2]
    assert named(tmp_path / "given", pictures, "--reference", 1) == [0]


@pytest.mark.parametrize("iso", [25, 800, 12800])
@pytest.mark.parametrize("scene", [photo("astronaut"), field.stars(), 0 * photo() + 0.1])
def test_ordinary_bursts_get_no_warning(tmp_path, scene, iso):
    assert named(tmp_path, views(scene, 4), noise=field.phone_noise(iso)) == []


def test_nor_do_a_passer_by_a_bracket_or_a_tau_of_0(tmp_path):
    pictures = views(photo(), 3)
    assert named(tmp_path / "bracket", pictures, gains=(1, 4, 16)) == []
    assert named(tmp_path / "tau", pictures, "--tau", 0) == []
    pictures[2, :, :150] = views(photo("coffee"), 1)[0, :, :150]
    assert named(tmp_path / "passer-by", pictures, "--reference", 0) == []


@pytest.mark.parametrize("name", ["window", "static", "jpeg", "tripod/burst"])
def test_nor_do_real_bursts(tmp_path, data, name):
    result = hdrplus("process", data / name, "-o", tmp_path / "a.jpg")
    assert result.exit_code == 0 and "hardly used" not in result.stderr
