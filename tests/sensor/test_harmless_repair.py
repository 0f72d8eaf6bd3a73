"""A small part of `experiments.benchmarks.clean_bursts`: no repair may harm a faultless burst."""

import numpy as np
import pytest

from tests.support import field
from tests.support.clean_bursts import SCENES, clean_burst, cost_of_repair
from torch_hdrplus.sensor.repair.stage import repair_frames

# Bursts that pass a repair's detector, by the check of proofs.py that saves them.
LOOK_ALIKES = {
    "frames_agree_better": (205, 377),
    "lines_are_unblurred": (194,),
    "lines_are_random": (1091,),
    "least_fixed_variance": (375,),
    "waves_between": (532, 3492),
    "glow_together": (1110,),
    "points_of_the_scene": (117, 324),
}


@pytest.mark.parametrize("seed", range(2 * len(SCENES)))
def test_each_scene_handheld_and_from_a_tripod(seed):
    assert cost_of_repair(clean_burst(seed))[1] < 0.2


@pytest.mark.parametrize("seed", [seed for seeds in LOOK_ALIKES.values() for seed in seeds])
def test_look_alikes_of_each_fault(seed):
    assert cost_of_repair(clean_burst(seed))[1] < 0.2


def test_hot_pixels_beside_a_screen_are_still_repaired():
    burst, hot = clean_burst(92), field.hot_pixels(share=1e-3)
    frames = field.linear(field.expose(burst.mosaics, burst.noise, hot))
    before = frames.clone()
    repair_frames(frames, [1] * len(frames), field.METADATA)
    changed, faulty = ((frames - before).abs() > 0.005).any(0), field.planes(hot) > 0
    assert changed[faulty].float().mean() > 0.8
    assert changed[~faulty].sum() <= 2


def test_rows_that_are_read_in_pairs_are_still_repaired():
    offsets = np.random.default_rng(0).normal(0, 0.006, (field.SIZE[0] // 2, 1)).repeat(2, 0)
    clean = field.mosaics(field.views(field.photo() / 4, 4))
    frames = field.linear(field.expose(clean, field.phone_noise(800), offsets))
    assert "row noise" in repair_frames(frames, [1] * 4, field.METADATA).faults
