"""The network with which `deep` refines the full-colour merge."""

import pickle

import pytest
import torch

import torch_hdrplus as hp
from tests.resolving.test_interface import burst
from tests.resolving.test_quality import photo, planes_of
from tests.support.bursts import NOISE, noisy, random
from tests.support.colour_bursts import colour_burst, colour_score
from torch_hdrplus.resolving import schedule


@pytest.fixture
def deep():
    return hp.HDRPlus.from_preset("deep").requires_grad_(False)


@pytest.fixture
def unpolished():
    model = hp.HDRPlus.from_preset("deep").requires_grad_(False)
    model.network.polisher = None
    return model


@pytest.mark.parametrize("scale, iso", [(1, 100), (1, 1600), (2, 100), (2, 1600)])
def test_it_gains(deep, unpolished, scale, iso):
    case = colour_burst(photo(), scale, iso, seed=1, mover=48)
    after, before = (
        colour_score(model.super_resolve(planes_of(case), case.noise, scale=scale), case.truth)
        for model in (deep, unpolished)
    )
    assert after > before + 0.1


@pytest.mark.parametrize("planes, scale", [(4, 1), (4, 2), (4, 3), (3, 2), (1, 2)])
def test_a_flat_colour_stays_and_pure_noise_gets_no_pattern(deep, unpolished, planes, scale):
    flat = torch.tensor([0.1, 0.2, 0.2, 0.15])[:planes, None, None].expand(6, -1, 33, 40)
    after, before = (m.super_resolve(flat, NOISE, scale=scale) for m in (deep, unpolished))
    torch.testing.assert_close(after, before, atol=1e-4, rtol=0)
    after, before = (m.super_resolve(noisy(flat), NOISE, scale=scale) for m in (deep, unpolished))
    assert (after.std((1, 2)) < 1.02 * before.std((1, 2))).all()
    assert (after - before).mean((1, 2)).abs().max() < 0.02 * noisy(flat).std((2, 3)).min()


@pytest.mark.parametrize("pattern, axes", [("GRBG", [-1]), ("GBRG", [-2]), ("BGGR", [-2, -1])])
def test_a_mirrored_sensor_gets_the_mirrored_change(deep, unpolished, pattern, axes):
    case = colour_burst(photo(), 1, 100, seed=1, mover=0)

    def change(pattern, axes):
        frames = hp.pack(torch.from_numpy(case.frames).flip(axes), pattern)
        after, before = (
            model.super_resolve(frames, case.noise, pattern=pattern) for model in (deep, unpolished)
        )
        return (after - before).flip(axes).flatten()

    assert torch.cosine_similarity(change(pattern, axes), change("RGGB", []), 0) > 0.8


def test_pieces_leave_no_seam(deep, monkeypatch):
    case = colour_burst(photo(), 2, 100, seed=1)
    whole = deep.super_resolve(planes_of(case), case.noise, scale=2)
    monkeypatch.setattr(schedule, "PIECE", 6)
    joined = deep.super_resolve(planes_of(case), case.noise, scale=2)
    assert 0 < (joined - whole).std() < 0.1 * (whole - torch.from_numpy(case.truth)).std()


def test_the_units_the_batch_and_the_backend_do_not_matter(deep):
    usual = deep.super_resolve(burst(), NOISE)
    large = deep.super_resolve(1024 * burst(), (1024 * NOISE[0], 1024**2 * NOISE[1])) / 1024
    batched = deep.super_resolve(torch.stack([0.2 * burst(seed=1), burst()]), NOISE)[1]
    deep.backend = "torch"
    for other in (large, batched, deep.super_resolve(burst(), NOISE)):
        torch.testing.assert_close(other, usual, atol=2e-3, rtol=0)


def test_it_rests_when_s_is_0(deep, unpolished):
    for model in (deep, unpolished):
        model.set_factors(s=0)
    torch.testing.assert_close(*(m.super_resolve(burst(), NOISE) for m in (deep, unpolished)))


@pytest.mark.parametrize("noise", [NOISE, (0.0, 0.0), (10.0, 10.0)])
@pytest.mark.parametrize("factor", [0, -1, 1e4])
def test_odd_frames_give_finite_results_and_gradients(deep, factor, noise):
    frames = (factor * burst(10)).requires_grad_()
    result = deep.super_resolve(frames, noise, scale=2)
    result.sum().backward()
    assert result.isfinite().all() and frames.grad.isfinite().all()


def test_its_weights_are_parameters_only_on_request(deep, unpolished):
    assert len(list(deep.parameters())) == len(list(unpolished.parameters()))
    learned = deep._resolving_parameters()
    (deep.super_resolve(burst(12), NOISE) * random(3, 24, 24)).sum().backward()
    weights = dict(deep.network.polisher.named_parameters())
    assert set(weights.values()) < set(learned)
    # A distributed model needs a gradient for the other scale's layers too.
    assert all(x.grad.any() != ("s.2." in k and "blocks" not in k) for k, x in weights.items())


def test_a_state_a_preset_and_a_pickle_keep_their_results(deep, unpolished, tmp_path):
    for stored in (deep, unpolished):
        stored.save_preset(tmp_path / "mine.json")
        again = [hp.HDRPlus.from_preset(tmp_path / "mine.json"), pickle.loads(pickle.dumps(stored))]
        for start in (deep, unpolished):
            again.append(pickle.loads(pickle.dumps(start)))
            again[-1].load_state_dict(stored.state_dict())
        for model in again:
            found = model.requires_grad_(False).super_resolve(burst(12), NOISE)
            torch.testing.assert_close(found, stored.super_resolve(burst(12), NOISE))
