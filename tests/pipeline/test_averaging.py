from dataclasses import replace

import numpy as np
import pytest
import torch

import torch_hdrplus as hp
from tests.support.burst_files import example, pixels_of, save_burst
from tests.support.commands import hdrplus
from torch_hdrplus.pipeline.averaging import metadata_of_merge
from torch_hdrplus.presets.format import shipped_presets


def burst_of(frames):
    burst = example(size=(32, 32), frames=frames).burst
    return replace(burst, metadata=replace(burst.metadata, frame_count=frames))


@pytest.mark.parametrize("preset", shipped_presets())
def test_a_usual_tau_keeps_the_count(preset):
    model = hp.HDRPlus.from_preset(preset)
    assert metadata_of_merge(model, burst_of(8)).frame_count == 8
    model.set_factors(tau=50)
    assert metadata_of_merge(model, burst_of(8)).frame_count == 8


@pytest.mark.parametrize("preset", ["paper", "adaptive"])
def test_the_count_rises_with_tau_from_one(preset):
    model, burst, counts = hp.HDRPlus.from_preset(preset), burst_of(4), []
    state = torch.get_rng_state()
    for tau in (0, 0.3, 1, 3, 10, 1000):
        model.set_factors(tau=tau)
        counts.append(metadata_of_merge(model, burst).frame_count)
    assert counts == sorted(counts) and len(set(counts)) > 3
    assert (counts[0], counts[-1]) == pytest.approx((1, 4), abs=1e-3)
    assert torch.equal(state, torch.get_rng_state())


def test_with_no_averaging_the_picture_is_that_of_the_reference(tmp_path):
    burst, flags = save_burst(tmp_path / "burst"), ("--no-repair", "--reference=0")
    hdrplus("process", burst, "-o", tmp_path / "a.png", "--tau=0", "--spatial=0", *flags)
    hdrplus("process", burst / "payload_N000.dng", "-o", tmp_path / "b.png", *flags)
    first, second = (pixels_of(tmp_path / name).astype(int) for name in ("a.png", "b.png"))
    assert np.abs(first - second).max() <= 1
