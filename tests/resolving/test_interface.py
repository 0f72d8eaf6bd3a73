"""`super_resolve` as a part of a model: shapes, batches, gradients, presets and bad input."""

import json
import pickle

import pytest
import torch
import torch.nn.functional as F

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, random, shifted
from torch_hdrplus.resolving import schedule
from torch_hdrplus.resolving.numbers import Numbers

MOVES = [(0, 0), (1.3, -2.2), (-0.6, 0.5), (0.4, 3.1)]


@pytest.fixture
def model():
    return hp.HDRPlus.from_preset("adaptive").requires_grad_(False)


def burst(side=24, seed=0):
    return noisy(hp.pack(shifted(MOVES, 2 * side, 2 * side, seed=seed)[:, 0], "RGGB"), seed=seed)


@pytest.mark.parametrize("backend", ["auto", "torch"])
@pytest.mark.parametrize("height, width", [(1, 1), (3, 18), (9, 8)])
@pytest.mark.parametrize("planes, scale", [(4, 1), (4, 3), (3, 2), (1, 4)])
def test_a_flat_colour_stays_as_it_is_at_any_size(model, backend, planes, scale, height, width):
    colour, model.backend = torch.tensor([0.2, 0.5, 0.3]), backend
    own = colour[[0, 1, 1, 2]] if planes == 4 else colour[:planes]
    result = model.super_resolve(
        own[:, None, None].expand(2, -1, height, width), NOISE, scale=scale
    )
    step = scale * (2 if planes == 4 else 1)
    expected = colour[:planes, None, None].expand(-1, step * height, step * width)
    torch.testing.assert_close(result, expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize("scale", [2, 3, 4])
def test_a_sensor_pixel_is_the_mean_of_its_pixels(model, scale):
    frames = hp.pack(shifted(MOVES, 48, 48, finest=2)[:, 0], "RGGB")
    means = F.avg_pool2d(model.super_resolve(frames, (1e-6, 1e-8), scale=scale), scale)
    seen = hp.pack(means, "RGGB")[[0, 1, 1, 2], [0, 1, 2, 3]]
    assert (seen - frames[0])[:, 2:-2, 2:-2].std() < 0.1 * frames[0].diff().std()


@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_each_burst_of_a_batch_gives_what_it_gives_alone(model, backend):
    frames, model.backend = torch.stack([burst(), 0.3 * burst(seed=1)]), backend
    frames[1, 1] = torch.nan
    mask = torch.tensor([[True] * 4, [True, False, True, True]])
    together = model.super_resolve(frames[None], NOISE, torch.tensor([[1, 2]]), mask=mask[None])
    alone = (
        model.super_resolve(frames[0], NOISE, 1),
        model.super_resolve(frames[1, mask[1]], NOISE, 1),
    )
    torch.testing.assert_close(together[0], torch.stack(alone), atol=1e-4, rtol=0)


def test_given_motion_a_noise_map_and_other_tiles(model):
    frames = burst(40)
    usual = model.super_resolve(frames, NOISE)
    assert torch.equal(model.super_resolve(frames, NOISE, motion=model.align(frames)), usual)
    mapped = model.super_resolve(frames, hp.NoiseMap(NOISE[0] * frames[0].clamp(min=0) + NOISE[1]))
    model.alignment = hp.AlignSettings(tiles=(32, 16, 16, 8), subpixel=True)
    for other in (mapped, model.super_resolve(frames, NOISE)):
        assert (other - usual).std() < 0.5 * (hp.demosaic(frames[0]) - usual).std()


def test_the_units_do_not_matter(model):
    frames = burst()
    large = model.super_resolve(1024 * frames, (1024 * NOISE[0], 1024**2 * NOISE[1]), scale=2)
    torch.testing.assert_close(
        large / 1024, model.super_resolve(frames, NOISE, scale=2), atol=2e-3, rtol=0
    )


@pytest.mark.parametrize("noise", [NOISE, (0.0, 0.0), (10.0, 10.0)])
@pytest.mark.parametrize("kind", ["black", "negative", "damaged"])
def test_odd_frames_give_finite_results_and_gradients(model, kind, noise):
    frames = burst(10) * {"black": 0, "negative": -1, "damaged": 1}[kind]
    if kind == "damaged":
        frames[:, 0, 2, 3], frames[1, 2, 5, 5], frames[2, 1, 7, 1] = torch.nan, torch.inf, 1e4
    assert model.super_resolve(frames, noise, scale=2).isfinite().all()
    model.super_resolve(frames.requires_grad_(), noise).sum().backward()
    assert frames.grad.isfinite().all()


@pytest.mark.parametrize("scale", [1, 2])
def test_gradients_against_finite_differences(model, scale):
    frames, model = burst(12).double(), model.double()
    motion = model.align(frames) + 0.01
    leaves = [frames.requires_grad_(), motion.requires_grad_(), *model._resolving_parameters()]
    weights = random(3, 24 * scale, 24 * scale).double()

    def loss():
        return (model.super_resolve(frames, NOISE, scale=scale, motion=motion) * weights).sum()

    slopes = torch.autograd.grad(loss(), leaves)
    assert all(slope[scale - 1].any() for slope in slopes[2:])
    with torch.no_grad():
        for group in (slice(0, 1), slice(1, 2), slice(2, None)):
            steps = [1e-6 * (random(*leaf.shape, seed=1) - 0.5) for leaf in leaves[group]]
            before = loss()
            torch._foreach_add_(leaves[group], steps)
            expected = sum((a * b).sum() for a, b in zip(slopes[group], steps, strict=True))
            torch.testing.assert_close(loss() - before, expected, rtol=0.01, atol=0)


def test_recomputed_rounds_give_the_same_gradient(model, monkeypatch):
    frames, slopes = burst(12).requires_grad_(), []
    for pixels in (1 << 30, 0):
        monkeypatch.setattr(schedule, "_RECOMPUTED_PIXELS", pixels)
        slopes += torch.autograd.grad(model.super_resolve(frames, NOISE).square().sum(), frames)
    torch.testing.assert_close(*slopes)


def test_half_precision_and_autocast(model):
    frames = burst().half()
    with torch.autocast("cpu"):
        found = model.super_resolve(frames.requires_grad_(), NOISE)
    torch.testing.assert_close(found, model.super_resolve(frames.float(), NOISE))


def test_the_numbers_are_parameters_only_on_request(tmp_path):
    model, frames = hp.HDRPlus(), burst()
    before, usual = len(list(model.parameters())), model.super_resolve(frames, NOISE)
    learned = model._resolving_parameters()
    assert len(list(model.parameters())) - before == len(learned) == len(Numbers._fields)
    assert torch.equal(model.super_resolve(frames, NOISE), usual)

    model.resolving.merged_weight.data += 1
    tuned = model.super_resolve(frames, NOISE)
    assert (tuned - usual).abs().max() > 1e-4
    model.save_preset(tmp_path / "tuned.json")
    loaded = hp.HDRPlus()
    loaded.load_state_dict(model.state_dict())
    for again in (
        loaded,
        hp.HDRPlus.from_preset(tmp_path / "tuned.json"),
        pickle.loads(pickle.dumps(model)),
    ):
        torch.testing.assert_close(again.super_resolve(frames, NOISE), tuned, atol=1e-5, rtol=0)


def test_an_older_preset_or_state_gets_the_shipped_numbers(model, tmp_path):
    model.save_preset(path := tmp_path / "old.json")
    content = json.loads(path.read_text())
    del content["resolving"]
    path.write_text(json.dumps(content))
    old = hp.HDRPlus.from_preset(path).requires_grad_(False)
    model.load_state_dict(old.state_dict())
    assert torch.equal(old.super_resolve(burst(), NOISE), model.super_resolve(burst(), NOISE))


@pytest.mark.parametrize(
    "change, words",
    [
        ({"step": [1.0] * 6}, "step must list 6 numbers"),
        ({"luma_own": [1.0]}, "luma_own must list 6 numbers"),
        ({"luma_own": [-1.0] * 6}, "luma_own must list 6 numbers"),
        ({"stepp": [0.5] * 6}, "unknown key 'stepp'"),
    ],
)
def test_bad_numbers_in_a_preset(model, tmp_path, change, words):
    model.save_preset(path := tmp_path / "bad.json")
    content = json.loads(path.read_text())
    path.write_text(json.dumps(content | {"resolving": content["resolving"] | change}))
    with pytest.raises(hp.ReadError, match=f"bad.json: resolving .*{words}"):
        hp.HDRPlus.from_preset(path)


@pytest.mark.parametrize(
    "planes, options, words",
    [
        (36, {}, "needs a Bayer mosaic.*36 planes"),
        (2, {}, "needs a Bayer mosaic"),
        (4, {"pattern": ("CM", "YG")}, "needs a Bayer mosaic.*CM/YG"),
        (4, {"pattern": None}, "no pattern"),
        (4, {"pattern": "RGBG"}, "pattern must name"),
        *[(4, {"scale": scale}, "scale must be 1, 2, 3 or 4") for scale in (0, 5, 1.5, True, "2")],
    ],
)
def test_other_mosaics_and_scales_are_refused(model, planes, options, words):
    with pytest.raises(hp.ArgumentError, match=words):
        model.super_resolve(random(2, planes, 8, 8), NOISE, **options)
