"""τ, s and the noise, as they are given with each call."""

import copy
import warnings

import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, psnr, random, shifted
from tests.support.presets import without_network
from torch_hdrplus.learning import synthetic_burst


def burst(height=40, width=52, count=3):
    return noisy(shifted([(0, 0), (2, -1), (-3, 1)] * (count // 3), height, width, 4))


def test_factors_of_a_call_act_as_the_models_own_would(model):
    frames, changed = burst(), copy.deepcopy(model)
    changed.set_factors(tau=20.0, s=2.0)
    before = model(frames, NOISE)
    torch.testing.assert_close(model(frames, NOISE, tau=20, s=2), changed(frames, NOISE))
    assert torch.equal(model(frames, NOISE), before)


@pytest.mark.parametrize("name", ["tau", "s"])
@without_network
def test_a_map_acts_where_it_lies_and_gets_a_gradient(model, name):
    frames = burst(40, 96).expand(2, -1, -1, -1, -1)
    values = torch.tensor([3.0, 300.0])
    factor = torch.stack([values, values.flip(0)]).repeat_interleave(torch.tensor([6, 7]), 1)
    factor = factor[:, None, None].requires_grad_()
    merged = model(frames, NOISE, **{name: factor})
    low, high = (model(frames[0], NOISE, **{name: value}) for value in values)
    torch.testing.assert_close(merged[..., :40], torch.stack([low, high])[..., :40])
    torch.testing.assert_close(merged[..., 48:], torch.stack([high, low])[..., 48:])
    merged.square().sum().backward()
    assert (factor.grad != 0).all()


@pytest.mark.parametrize("name", ["tau", "s", "slopes"])
def test_setting_a_factor_that_needs_a_gradient_names_the_right_call(name):
    value, model = torch.ones((2,) if name == "slopes" else (), requires_grad=True), hp.HDRPlus()
    with pytest.warns(hp.HDRPlusWarning, match=f"{name}={name}"):
        model.set_factors(**{name: 2 * value})
    assert (getattr(model, name) == 2).all()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.set_factors(**{name: value.detach()})


def test_noise_that_fits_the_batch_and_the_planes_is_read_as_released_with_a_warning():
    frames, model = burst().expand(4, -1, -1, -1, -1), hp.HDRPlus()
    noise = torch.tensor(NOISE) * (0.5 + random(4, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for_planes, for_bursts = model(frames, noise[None]), model(frames, noise[..., None, :])
        model(frames[0], noise), model(frames[:3], noise), model(frames, NOISE)
    assert not torch.allclose(for_planes, for_bursts)
    with pytest.warns(hp.HDRPlusWarning, match=r"noise\[None\].*noise\[\.\.\., None, :\]"):
        assert torch.equal(model(frames, noise), for_planes)
    with pytest.warns(hp.HDRPlusWarning, match=r"shot\[\.\.\., None\], read\[\.\.\., None\]"):
        assert torch.equal(model(frames, tuple(noise.T)), for_planes)
    with pytest.raises(hp.ArgumentError, match=r"for each burst, give `noise\[\.\.\., None, :\]`"):
        model(frames[:3], noise[:3])


@pytest.mark.parametrize("shape", [(), (52,), (40, 1), (4, 1, 1), (2, 1, 40, 52)])
def test_a_flat_noise_map_is_read_noise(model, shape):
    frames = burst().expand(2, -1, -1, -1, -1)
    found = model.details(frames, hp.NoiseMap(torch.full(shape, 6e-4)))
    torch.testing.assert_close(found, model.details(frames, (0.0, 6e-4)))


@pytest.mark.parametrize("backend", ["torch", "auto"])
@torch.no_grad()
def test_a_noise_map_beats_the_best_single_level(model, backend):
    clean = synthetic_burst(size=(192, 192), noise=(0.0, 0.0), seed=0).burst.frames
    variance, model.backend = torch.logspace(-5, -2, 96), backend
    frames = noisy(clean, (0, variance))
    motion = model.align(frames)

    def best(noises):
        return max(psnr(model(frames, noise, motion=motion), clean[0]) for noise in noises)

    # The paper's factors are so mild that overstated noise helps it, so its map may be scaled too.
    is_paper = model.adaptive is None and model.noise_exponents is None
    maps = [hp.NoiseMap(scale * variance) for scale in ((1, 10, 30, 100) if is_paper else (1,))]
    assert best(maps) > best((0.0, level) for level in torch.logspace(-4, 0, 13).tolist()) + 0.5


def test_a_noise_map_of_the_wrong_shape_is_named():
    with pytest.raises(
        hp.ArgumentError, match=r"NoiseMap's variance must broadcast to \(\.\.\., C"
    ):
        hp.HDRPlus()(burst(), hp.NoiseMap(torch.ones(3, 4, 40, 52)))


@pytest.mark.parametrize("name", ["variance", "tau", "s"])
def test_a_map_that_fits_the_batch_and_the_planes_warns(name):
    frames, model = burst(16, 16).expand(4, -1, -1, -1, -1), hp.HDRPlus()

    def merged(frames, value):
        if name == "variance":
            return model(frames, hp.NoiseMap(value))
        return model(frames, NOISE, **{name: value})

    value = random(4, 1, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for_planes = merged(frames, value[None])
        merged(frames, value.unsqueeze(-3)), merged(frames[0], value), merged(frames[:3], value)
    with pytest.warns(hp.HDRPlusWarning, match=rf"{name}\[None\].*{name}\.unsqueeze\(-3\)"):
        assert torch.equal(merged(frames, value), for_planes)


@pytest.mark.parametrize("where", ["cpu", "meta"])
@pytest.mark.parametrize(
    "noise", [(52, 1820), torch.tensor([0.7, 3.0]), hp.NoiseMap(torch.full((40, 52), 900.0))]
)
def test_noise_in_raw_levels_is_warned_of(noise, where):
    with pytest.warns(hp.HDRPlusWarning, match=r"give \(a / R, b / R\*\*2\)"):
        hp.HDRPlus().to(where)(burst().to(where), noise)


@pytest.mark.parametrize("scale, noise", [(4095, (52, 1820)), (1, (0.03, 0.04)), (0.01, NOISE)])
def test_noise_that_suits_the_frames_is_not(scale, noise):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert hp.HDRPlus()(scale * burst(), noise).isfinite().all()
