"""From a DNG's calibration to the colour matrix, against known answers and Adobe's."""

import json
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

import torch_hdrplus as hp
from tests.support.camera import (
    CAMERA_FROM_SRGB,
    CAMERA_FROM_XYZ,
    NEUTRAL,
    XYZ_FROM_SRGB,
    sensor_numbers,
    write_camera_file,
)

SRGB_FROM_CAMERA = np.linalg.inv(CAMERA_FROM_SRGB / CAMERA_FROM_SRGB.sum(1, keepdims=True))
# Standard light A, and the Bradford transform to it from D65, from Bruce Lindbloom's tables.
WHITE_A = np.array([1.09850, 1, 0.35585])
A_FROM_D65 = np.array(
    [
        [1.2164557, 0.1109905, -0.1549325],
        [0.1533326, 0.9152313, -0.0559953],
        [-0.0239469, 0.0358984, 0.3147529],
    ]
)
D50_FROM_SRGB = [[0.4361, 0.3851, 0.1431], [0.2225, 0.7169, 0.0606], [0.0139, 0.0971, 0.7142]]
CANON_6D = [0.7034, -0.0804, -0.1014, -0.442, 1.2564, 0.2058, -0.0851, 0.1994, 0.5758]
NEXUS_6 = {
    "ColorMatrix1": [1.1407, -0.4022, -0.234, -0.4314, 1.404, 0.0146, -0.0439, 0.2047, 0.5704],
    "ColorMatrix2": [0.7228, -0.0893, -0.0975, -0.4792, 1.3481, 0.1381, -0.1137, 0.268, 0.5604],
    "ForwardMatrix1": [0.6328, 0.0469, 0.2813, 0.1641, 0.7578, 0.0781, -0.0469, -0.6406, 1.5078],
    "ForwardMatrix2": [0.7578, 0.0859, 0.1172, 0.2734, 0.8281, -0.1016, 0.0156, -0.2813, 1.0859],
    "CalibrationIlluminant1": 17,
    "CalibrationIlluminant2": 21,
    "AsShotNeutral": [0.5391, 1, 0.6641],
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "frame.dng"


def metadata_of(path, **tags):
    return hp.read_burst(write_camera_file(path, sensor_numbers(), **tags)).metadata


def assert_undoes(metadata, response, atol=3e-3):
    """`response` takes a surface's linear sRGB to what the camera records of it."""
    whole = np.array(metadata.colour_matrix) * metadata.white_balance @ response
    assert_allclose(whole / whole[1, 1], np.eye(3), atol=atol)


def test_one_matrix_with_unit_calibration_and_analog_balance(path):
    unit, balance = np.diag([1.05, 1, 0.9]) + 0.01, np.array([2, 1, 1.5])
    stored = np.linalg.inv(unit) @ (CAMERA_FROM_XYZ / balance[:, None])
    metadata = metadata_of(
        path, ColorMatrix1=stored, CameraCalibration1=unit, AnalogBalance=balance
    )
    assert_allclose(metadata.colour_matrix, SRGB_FROM_CAMERA, atol=1e-3)
    assert_allclose(metadata.white_balance, 1 / NEUTRAL, rtol=1e-4)


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize("light", ["A", "D65"])
def test_two_matrices_are_chosen_by_the_light(path, light, swapped):
    tungsten = np.array([[0.95, -0.3, -0.15], [-0.45, 1.35, 0.1], [-0.05, 0.15, 0.65]])
    (first, one), (second, two) = [(tungsten, 17), (CAMERA_FROM_XYZ, 21)][:: -1 if swapped else 1]
    response = tungsten @ A_FROM_D65 @ XYZ_FROM_SRGB if light == "A" else CAMERA_FROM_SRGB
    metadata = metadata_of(
        path,
        ColorMatrix1=first,
        CalibrationIlluminant1=one,
        ColorMatrix2=second,
        CalibrationIlluminant2=two,
        AsShotNeutral=response.sum(1),
    )
    assert_undoes(metadata, response)


def test_white_given_as_a_chromaticity(path):
    metadata = metadata_of(path, AsShotNeutral=None, AsShotWhiteXY=WHITE_A[:2] / WHITE_A.sum())
    neutral = CAMERA_FROM_XYZ @ WHITE_A
    assert_allclose(metadata.white_balance, neutral[1] / neutral, rtol=1e-3)


def test_a_forward_matrix_serves_where_there_is_no_other(path):
    metadata = metadata_of(path, ColorMatrix1=None, ForwardMatrix1=D50_FROM_SRGB @ SRGB_FROM_CAMERA)
    assert_allclose(metadata.colour_matrix, SRGB_FROM_CAMERA, atol=3e-3)


@pytest.mark.parametrize(
    "tags, camera, adobes",
    [
        (
            {"ColorMatrix1": CANON_6D, "AsShotNeutral": [0.74, 1, 0.4]},
            (6300, 12800, 3000),
            (63.61, 133.07, 54.56),
        ),
        (NEXUS_6, (17500, 21000, 6500), (210.95, 152.79, 48.39)),
    ],
    ids=["one matrix under tungsten", "forward matrices"],
)
def test_a_patch_has_the_colour_that_adobes_reader_gives_it(path, tags, camera, adobes):
    """The answers are those of dng_validate 1.7.1, with a straight tone curve."""
    metadata = metadata_of(path, **tags)
    linear = np.array(metadata.colour_matrix) * metadata.white_balance @ camera / 65535
    assert_allclose(255 * (1.055 * linear ** (1 / 2.4) - 0.055), adobes, atol=0.1)


TUNGSTEN = CAMERA_FROM_XYZ @ A_FROM_D65 @ XYZ_FROM_SRGB


def test_one_matrix_is_adapted_to_the_light(path):
    assert_undoes(metadata_of(path, AsShotNeutral=TUNGSTEN.sum(1)), TUNGSTEN)


def test_given_gains_choose_the_light_too(path):
    write_camera_file(path, sensor_numbers())
    burst = hp.read_burst(path, white_balance=1 / TUNGSTEN.sum(1))
    assert_undoes(burst.metadata, TUNGSTEN)
    hp.write_dng(merged := path.with_stem("merged"), burst.frames[0], burst.metadata)
    assert_undoes(hp.read_burst(merged).metadata, TUNGSTEN)


def test_a_makers_raw_is_adapted_like_its_dng(path):
    names = {"Make": "Canon", "Model": "Canon EOS 6D", "DNGVersion": None, "ColorMatrix1": None}
    raw = write_camera_file(
        path.with_suffix(".nef"), sensor_numbers(), AsShotNeutral=[0.74, 1, 0.4], **names
    )
    dng = metadata_of(path, ColorMatrix1=CANON_6D, AsShotNeutral=[0.74, 1, 0.4])
    found = hp.read_burst(raw, noise=(1e-3, 1e-5), white_balance=dng.white_balance).metadata
    assert_allclose(found.colour_matrix, dng.colour_matrix, atol=1e-3)


def test_a_forward_matrix_is_of_the_reference_camera(path):
    unit = np.array([[1.05, 0.03, 0], [0, 1, 0.02], [0.01, 0.04, 0.9]])
    # The colour matrix gives the light, and the forward matrix alone the colours.
    response = np.diag(NEUTRAL) @ [[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0, 0.3, 0.7]]
    forward = D50_FROM_SRGB @ np.linalg.inv(response / NEUTRAL[:, None])
    tags = {"CameraCalibration1": unit, "AsShotNeutral": unit @ NEUTRAL, "ForwardMatrix1": forward}
    assert_undoes(metadata_of(path, **tags), unit @ response)


@pytest.mark.parametrize(
    "tags",
    [
        {"ForwardMatrix1": D50_FROM_SRGB},
        {"ForwardMatrix1": np.round(np.multiply(D50_FROM_SRGB, 128)) / 128},
        {"ForwardMatrix1": XYZ_FROM_SRGB},
        {"ForwardMatrix1": np.eye(3)},
        {"ForwardMatrix1": np.zeros(9)},
        {"ForwardMatrix1": NEXUS_6["ForwardMatrix1"], "ProfileHueSatMapData1": [0.0, 1.0, 1.0]},
    ],
    ids=["sRGB's", "rounded", "unadapted", "identity", "zeros", "with a table"],
)
def test_a_forward_matrix_that_does_not_give_the_colours_is_passed_over(path, tags):
    assert_allclose(metadata_of(path, **tags).colour_matrix, SRGB_FROM_CAMERA, atol=1e-3)


@pytest.mark.parametrize("order", ["<", ">"])
def test_a_third_calibration_for_the_light_of_the_shot(path, order):
    own, white = np.array(CANON_6D).reshape(3, 3), np.array([0.38, 0.38, 0.24]) / 0.38
    alone = metadata_of(path, ColorMatrix1=own, AsShotNeutral=own @ white)
    third = {"ColorMatrix3": own, "CalibrationIlluminant3": 255, "AsShotNeutral": own @ white}
    third["IlluminantData3"] = struct.pack(order + "H4I", 0, 38, 100, 38, 100)
    two = {"ColorMatrix2": NEXUS_6["ColorMatrix1"], "CalibrationIlluminant2": 17}
    found = metadata_of(path, byteorder=order, **two, **third)
    assert_allclose(found.colour_matrix, alone.colour_matrix, atol=5e-3)


@pytest.mark.parametrize("forward", [None, NEXUS_6["ForwardMatrix2"]])
def test_a_merge_of_the_first_release_keeps_its_colours_and_its_crop(path, forward):
    private = {"version": 1, "saturation": 1.0, "developed": False, "colour_matrix": None}
    tags = {"AsShotNeutral": TUNGSTEN.sum(1), "DefaultUserCrop": [0, 0.25, 1, 0.75]}
    tags["DNGPrivateData"] = b"torch-hdrplus\0" + json.dumps(private).encode()
    burst = hp.read_burst(write_camera_file(path, sensor_numbers(), ForwardMatrix1=forward, **tags))
    hp.write_dng(again := path.with_stem("again"), burst.frames[0], burst.metadata)
    for metadata in (burst.metadata, hp.read_burst(again).metadata):
        assert_allclose(metadata.colour_matrix, SRGB_FROM_CAMERA, atol=1e-3)
        assert metadata.crop is None


def test_a_calibration_that_all_but_loses_a_colour_gives_no_matrix(path):
    nearly_singular = [72.8778, 0.0112, 6, 124.6859, 0.09, 0.3889, 138.4003, 0.0892, 0]
    write_camera_file(path, sensor_numbers(), ColorMatrix1=nearly_singular, AsShotNeutral=[1, 1, 1])
    burst = hp.read_burst(path)
    assert burst.metadata.colour_matrix is None
    hp.write_dng(path.with_stem("merged"), burst.frames[0], burst.metadata)
