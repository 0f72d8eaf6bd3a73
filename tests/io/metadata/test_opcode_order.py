"""Opcode lists give what running them in turn gives."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

import torch_hdrplus as hp
from tests.support.camera import area, gain_map, opcode_list, sensor_numbers, write_camera_file
from tests.support.streams import visible

WHOLE = area(0, 0, 32, 48)
PER_ROW = np.linspace(0.5, 1, 32)[:, None]
# Each opcode, and what it does to the linear image.
STEPS = [
    (gain_map(WHOLE, [[1.25]]), lambda x: 1.25 * x),
    (gain_map(WHOLE, [[0.5]]), lambda x: 0.5 * x),
    ((8, WHOLE + struct.pack(">I3d", 2, 0, 0.25, 0.5)), lambda x: 0.25 * x + 0.5 * x**2),
    ((10, WHOLE + struct.pack(">I32f", 32, *PER_ROW[:, 0] / 50)), lambda x: x + PER_ROW / 50),
    ((12, WHOLE + struct.pack(">I32f", 32, *PER_ROW[:, 0])), lambda x: x * PER_ROW),
    ((7, WHOLE + struct.pack(">IH", 1, 13107)), lambda x: 0 * x + 0.2),
]
PIXELS = sensor_numbers((32, 48), low=0, high=300)


def written(folder, *opcodes, pixels=PIXELS, name="OpcodeList2"):
    tags = {name: opcode_list(*opcodes), "BlackLevel": 0, "WhiteLevel": 1000}
    return write_camera_file(folder / "frame.dng", pixels, **tags)


@pytest.mark.parametrize("seed", range(16))
def test_any_order_in_the_frames_and_in_the_merged_dng(tmp_path, seed):
    steps = [STEPS[index] for index in np.random.default_rng(seed).integers(len(STEPS), size=4)]
    expected = PIXELS / 1000
    for _, step in steps:
        expected = step(expected)
    burst = hp.read_burst(path := written(tmp_path, *(opcode for opcode, _ in steps)))
    hp.write_dng(tmp_path / "merged.dng", burst.frames[0], burst.metadata)
    for each in (path, tmp_path / "merged.dng"):
        shading = hp.read_burst(each).metadata.shading
        gain = 1 if shading is None else float(shading.mean())
        assert_allclose(visible(each) * gain, expected, atol=2e-5)


def test_shading_that_nothing_follows_waits_for_the_finishing(tmp_path):
    path = written(tmp_path, STEPS[0][0], STEPS[4][0])
    assert_allclose(visible(path), PIXELS / 1000 * PER_ROW, atol=1e-6)
    assert_allclose(hp.read_burst(path).metadata.shading, 1.25)


def test_gains_that_run_early_lie_at_the_centres_of_their_pixels(tmp_path):
    ramp = gain_map(area(1, 0, 32, 48, pitch=(2, 1)), [[1.0, 2.0]])
    expected = PIXELS / 1000
    expected[1::2] *= 1 + (np.arange(48) + 0.5) / 48
    assert_allclose(visible(written(tmp_path, ramp, STEPS[2][0])), STEPS[2][1](expected), atol=1e-6)


def test_a_radial_gain_that_runs_early(tmp_path):
    radial = (3, struct.pack(">7d", 0.5, 0, 0, 0, 0, 0.5, 0.5))
    y, x = np.mgrid[-15.5:16, -23.5:24]
    expected = PIXELS / 1000 * (1 + 0.5 * (y**2 + x**2) / (15.5**2 + 23.5**2))
    found = visible(written(tmp_path, radial, STEPS[3][0]))
    assert_allclose(found, STEPS[3][1](expected), atol=1e-3)


def test_each_result_is_clipped_to_white(tmp_path):
    found = visible(written(tmp_path, gain_map(WHOLE, [[5.0]]), STEPS[2][0]))
    assert_allclose(found, STEPS[2][1]((PIXELS / 200).clip(0, 1)), atol=1e-6)


def test_a_gain_map_in_list_one(tmp_path):
    path = written(tmp_path, gain_map(WHOLE, [[2.0]]), name="OpcodeList1")
    assert_allclose(visible(path), PIXELS / 500, atol=1e-6)
