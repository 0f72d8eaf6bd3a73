"""Brackets of up to eight stops, through the command and into the DNG."""

import subprocess

import cv2
import numpy as np
import pytest
import rawpy
import tifffile

import torch_hdrplus as hp
from tests.support import field
from tests.support.bursts import psnr
from tests.support.camera import tool
from tests.support.commands import hdrplus
from tests.support.field import LARGE_SENSOR, expose, linear, mosaics, planes, views

NOISE = (1e-4, 4e-8)
ROOM, WINDOW = np.s_[:, 64:], np.s_[:, 10:32, 140:180]


def process(folder, pictures, gains, *flags):
    """The merged planes, their reference, each frame's truth, and the longest frame."""
    clean = mosaics(pictures)
    numbers = expose(clean * np.array(gains)[:, None, None], NOISE, levels=LARGE_SENSOR)
    field.write(folder / "burst", numbers, NOISE, LARGE_SENSOR, np.divide(gains, 1000))
    text = hdrplus("process", folder / "burst", "-o", folder / "a.dng", *flags).stdout
    longest = linear(numbers[np.argmax(gains)], LARGE_SENSOR) / max(gains)
    reference = int(text.split("reference ")[1].split()[0])
    return hp.read_burst(folder / "a.dng").frames[0], reference, planes(clean), longest


@pytest.mark.parametrize(
    "gains, level, shake, flags, kind",
    [
        ((1, 8, 64), 0.02, 6, [], "uint16"),
        ((16, 1, 4, 1), 0.08, 6, [], "uint16"),
        ((1, 16, 256), 0.002, 6, [], "float32"),
        ((1, 256), 0.008, 0, ["--reference", 0], None),
    ],
)
def test_the_merge_is_no_worse_than_the_longest_frame(tmp_path, gains, level, shake, flags, kind):
    pictures = views(field.room(level=level), len(gains), shake)
    merged, reference, truths, longest = process(tmp_path, pictures, gains, *flags)
    truth = truths[reference]
    assert psnr(merged[ROOM], truth[ROOM]) > psnr(longest[ROOM], truths[np.argmax(gains)][ROOM])
    assert (merged - truth)[WINDOW].abs().mean() < 0.08 * truth[WINDOW].mean()
    assert kind in (None, tifffile.imread(tmp_path / "a.dng").dtype.name)


def test_other_programs_open_the_floats(tmp_path):
    merged, *_ = process(tmp_path, views(field.room(level=0.002), 2), (1, 256))
    with rawpy.imread(str(tmp_path / "a.dng")) as raw:
        black = raw.black_level_per_channel[0]
        theirs = planes((raw.raw_image.astype(float) - black) / (raw.white_level - black))
    assert (theirs - merged).abs().max() < 1e-4
    command = [tool("rawtherapee-cli"), "-o", tmp_path / "a.png", "-n", "-c", tmp_path / "a.dng"]
    subprocess.run(command, check=True, capture_output=True)
    assert cv2.imread(str(tmp_path / "a.png"))[20:60, 280:360].mean() > 60


def test_a_blurred_long_frame_is_not_the_reference(tmp_path):
    pictures = field.blurred(views(field.room(level=0.1), 2), [1], 11)
    assert process(tmp_path, pictures, (1, 8))[1] == 0


def test_what_crosses_the_window_is_not_torn(tmp_path):
    pictures = views(field.room(), 2)
    pictures[0, 10:70, 230:290] = pictures[1, 10:70, 290:350] = 0.002
    assert process(tmp_path, pictures, (1, 16))[1] == 0


@pytest.mark.parametrize("shake", [0, 6])
@pytest.mark.parametrize("radius, level, step", [(12, 0.1, 80), (3, 0.3, 30), (12, 0.8, 14)])
def test_a_moving_light_is_whole_at_one_place(tmp_path, radius, level, step, shake):
    pictures = views(field.photo() * 0.05 + 0.001, 3, shake)
    for index, picture in enumerate(pictures):
        cv2.circle(picture, (100 + step * index, 150), radius, (level * field.GREY).tolist(), -1)
    merged, reference, truths, _ = process(tmp_path, pictures, (1, 4, 16))
    assert (merged - truths[reference]).abs().max() < 0.2 * level


def test_still_lights_and_a_hot_pixel_keep_the_longest_frame(tmp_path):
    scene = field.photo() * 0.05 + 0.001
    for index, radius in enumerate((1, 2, 5, 12)):
        cv2.circle(scene, (80 + 80 * index, 150), radius, (0.3 * field.GREY).tolist(), -1)
    pictures = views(cv2.GaussianBlur(scene, (0, 0), 0.7), 3)
    pictures[2, 40, 41] = 1
    assert process(tmp_path, pictures, (1, 4, 16), "--no-repair")[1] == 2


def test_a_named_reference_keeps_its_view(tmp_path):
    merged, _, truths, _ = process(tmp_path, views(field.room(), 2), (1, 16), "--reference", 0)
    assert psnr(merged, truths[0]) > psnr(merged, truths[1]) + 10
