"""Motion whose fractions pass gradients."""

import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import noisy, random, shifted

MOVES = [(0, 0), (1.3, -2.4), (-0.4, 3.2)]


@pytest.mark.parametrize("norm", [1, 2])
@pytest.mark.parametrize("size", [(70, 90), (10, 13)])
def test_it_gives_the_motion_of_the_plain_search(norm, size):
    frames = torch.stack([noisy(shifted(MOVES, *size, 3, seed)) for seed in (0, 1)])
    settings = hp.AlignSettings(radii=(2, 4, 4, 4), norms=(norm, 2, 2, 2), subpixel=True)
    references = torch.tensor([1, 0])
    motion = hp.align(frames.requires_grad_(), references, settings=settings, differentiable=True)
    assert motion.requires_grad
    expected = hp.align(frames, references, settings=settings)
    torch.testing.assert_close(motion, expected, atol=1e-3, rtol=0)


def test_the_papers_settings_give_fractions_too():
    motion = hp.align(shifted(MOVES, 80, 80, finest=1.5), differentiable=True)
    assert (motion[:, 3:-3, 3:-3] - torch.tensor(MOVES)[:, None, None]).abs().mean() < 0.04


def test_gradcheck():
    frames = noisy(shifted(MOVES, 24, 28, 2)).double().requires_grad_()
    assert torch.autograd.gradcheck(
        lambda frames: hp.align(frames, 1, differentiable=True), [frames], fast_mode=True
    )


@pytest.mark.parametrize("kind", ["flat", "identical", "nan"])
def test_gradients_are_finite(kind):
    frames = noisy(shifted(MOVES, 40, 40))
    frames = {"flat": 0 * frames, "identical": frames[[0, 0]], "nan": frames.log().log()}[kind]
    hp.align(frames.requires_grad_(), differentiable=True).square().sum().backward()
    assert frames.grad.isfinite().all()


def test_features_can_be_learned():
    # One plane shows the scene. The other holds a pattern that stays, and pulls the motion to it.
    moves = torch.tensor([(0, 0), (0.4, -0.35)])
    scene, fixed = shifted(moves.tolist(), 48, 48), 0.1 * random(1, 1, 48, 48).expand(2, -1, -1, -1)
    gains = torch.ones(2, 1, 1, requires_grad=True)
    optimiser, errors = torch.optim.Adam([gains], lr=0.1), []
    for _ in range(15):
        motion = hp.align(torch.cat([scene, fixed], 1) * gains, differentiable=True)
        errors.append((motion - moves[:, None, None]).square().mean())
        optimiser.zero_grad()
        errors[-1].backward()
        optimiser.step()
    assert errors[-1] < errors[0] / 10
