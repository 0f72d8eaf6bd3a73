import cv2
import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader

import torch_hdrplus as hp
from torch_hdrplus.learning import SyntheticDataset, synthetic_burst
from torch_hdrplus.learning.synthesis.camera import add_noise
from torch_hdrplus.learning.synthesis.scenes import procedural_scene

STILL = {"shake": 0, "roll": 0, "parallax": 0, "objects": 0, "noise": (0, 0)}


@pytest.mark.parametrize(
    ("layout", "shape"), [("bayer", (4, 9, 35)), ("grey", (1, 18, 70)), ("rgb", (3, 18, 70))]
)
@pytest.mark.parametrize("frames", [1, 3])
def test_layouts(layout, shape, frames):
    example = synthetic_burst(size=(18, 70), frames=frames, layout=layout, seed=0)
    assert example.burst.frames.shape == (frames, *shape)
    assert example.target.shape == shape
    assert example.burst.frames.dtype == example.target.dtype == torch.float32
    assert example.burst.frames.isfinite().all()


def test_only_the_seed_decides():
    def make(seed):
        torch.rand(1)
        return synthetic_burst(size=(32, 32), seed=seed).burst.frames

    assert torch.equal(make(3), make(3))
    assert not torch.equal(make(3), make(4))
    generator = torch.Generator().manual_seed(1)
    first = make(generator)
    assert not torch.equal(first, make(generator))
    assert torch.equal(first, make(torch.Generator().manual_seed(1)))


@pytest.mark.parametrize("level", [0.0, 0.002, 0.02, 0.5])
def test_noise_has_the_stated_mean_and_variance(level):
    noisy = add_noise(torch.full((200_000,), level), (1e-3, 4e-6), seed=0)
    variance = 1e-3 * level + 4e-6
    assert noisy.mean().item() == pytest.approx(level, abs=0.01 * variance**0.5)
    assert noisy.var().item() == pytest.approx(variance, rel=0.02)


def test_dim_light_is_counted_in_electrons():
    electrons = add_noise(torch.full((50_000,), 0.02), (0.01, 0), seed=0) / 0.01
    assert (electrons == 0).float().mean().item() == pytest.approx(np.exp(-2), abs=0.01)


def test_the_metadata_turns_raw_back_into_the_scene():
    scene = torch.rand(3, 20, 24, generator=torch.Generator().manual_seed(0))
    example = synthetic_burst(scene, size=(20, 24), layout="rgb", exposure=0.5, seed=1, **STILL)
    metadata = example.burst.metadata
    matrix = torch.tensor(metadata.colour_matrix) * torch.tensor(metadata.white_balance)
    assert torch.allclose(torch.einsum("ck,kyx->cyx", matrix, example.target), scene / 2, atol=1e-5)


def test_bayer_planes_are_sites_of_the_same_picture():
    scene = procedural_scene(40, 40, 0)
    rgb, bayer = (
        synthetic_burst(scene, size=(40, 40), layout=layout, seed=1, **STILL).target
        for layout in ("rgb", "bayer")
    )
    sites = [rgb[0, ::2, ::2], rgb[1, ::2, 1::2], rgb[1, 1::2, ::2], rgb[2, 1::2, 1::2]]
    assert torch.allclose(bayer, torch.stack(sites), atol=1e-6)


def test_shake_is_subpixel_and_of_the_stated_size():
    settings = {**STILL, "shake": 2.0, "frames": 40, "layout": "grey"}
    frames = synthetic_burst(size=(96, 96), seed=2, **settings).burst.frames[:, 0].numpy()
    window = cv2.createHanningWindow((96, 96), cv2.CV_32F)
    shifts = np.array([cv2.phaseCorrelate(frames[0] * window, f * window)[0] for f in frames[1:]])
    assert shifts.std() == pytest.approx(2.0, rel=0.25)
    assert np.abs(shifts - shifts.round()).mean() > 0.1


def test_an_object_moves_over_a_still_background():
    frames = synthetic_burst(size=(128, 128), seed=0, **{**STILL, "objects": 1}).burst.frames
    changed = (frames[0] != frames[-1]).float().mean()
    assert 0.005 < changed < 0.5


def test_scenes_have_the_falling_spectrum_of_photographs():
    greys = torch.stack([procedural_scene(192, 192, seed).mean(0) for seed in range(3)])
    power = torch.fft.rfft(greys * torch.hann_window(192)).abs().square().mean((0, 1))
    slope = np.polyfit(np.log(np.arange(4, 40)), power[4:40].log(), 1)[0]
    assert -2.8 < slope < -1.0


@pytest.mark.parametrize(
    "wrong",
    [
        {"size": (33, 32)},
        {"frames": 0},
        {"layout": "cmyk"},
        {"noise": (-1, 0)},
        {"scene": torch.ones(4)},
    ],
)
def test_wrong_settings_are_named(wrong):
    with pytest.raises(hp.ArgumentError, match=next(iter(wrong))[:5]):
        synthetic_burst(**wrong)


def test_a_dataset_is_repeatable_and_batches():
    dataset = SyntheticDataset(count=4, size=(32, 48), frames=3)
    batch = next(iter(DataLoader(dataset, batch_size=4)))
    assert torch.equal(batch["frames"][3], dataset[-1]["frames"])
    assert hp.HDRPlus()(batch["frames"], batch["noise"]).shape == batch["target"].shape
    assert len(batch["noise"][:, 0, 0].unique()) == 4
    assert len(list(dataset)) == 4
