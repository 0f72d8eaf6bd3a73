"""HDRPlus's factors."""

import math

import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, shifted


@pytest.fixture
def frames():
    return noisy(shifted([(0, 0), (2, -1), (1, 3)], 32, 40, 4))


def test_the_default_is_the_paper(frames):
    model = hp.HDRPlus()
    assert (model.tau, model.s) == (75, torch.tensor(0.1)) and (model.slopes == 1).all()
    assert torch.equal(model(frames, NOISE), hp.HDRPlus.from_preset("paper")(frames, NOISE))
    torch.testing.assert_close(model(frames, NOISE), hp.merge(frames, hp.align(frames), NOISE))


@pytest.mark.parametrize("sign", [1, -1])
def test_no_optimiser_makes_a_factor_zero_or_infinite(sign):
    model = hp.HDRPlus()
    optimiser = torch.optim.SGD(model.parameters(), 1e6)
    for _ in range(3):
        optimiser.zero_grad()
        (sign * (model.tau + model.s + model.slopes.sum())).backward()
        optimiser.step()
    factors = torch.cat([model.tau[None], model.s[None], model.slopes])
    assert ((factors > 0) & factors.isfinite()).all()


def test_noise_exponents_scale_the_factors_by_the_noise_level(frames):
    iso_800 = 3.24e-4 * 8, 4.3e-6 * 64
    noise = [4 * part for part in iso_800]
    scaled = hp.HDRPlus(10, 1, noise_exponents=(0.5, -1))
    torch.testing.assert_close(scaled(frames, noise), hp.HDRPlus(20, 0.25)(frames, noise))


@pytest.mark.parametrize(
    "options",
    [{"tau": -1}, {"s": math.nan}, {"tau": [1, 2]}, {"slopes": []}, {"slopes": [math.inf]},
     {"tau": "high"}, {"noise_exponents": [1]}, {"alignment": {"tiles": [16]}}],
    ids=str,
)  # fmt: skip
def test_a_wrong_setting_is_refused_by_name(options):
    with pytest.raises(hp.ArgumentError, match=next(iter(options))):
        hp.HDRPlus(**options)
