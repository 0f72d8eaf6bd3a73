import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, shifted
from torch_hdrplus.alignment.dispatch import motion_from_pyramids
from torch_hdrplus.alignment.pyramid import grey_pyramid
from torch_hdrplus.alignment.settings import fitting_levels

CLIP = noisy(shifted([(0.7 * k, -k) for k in range(5)], 48, 64, planes=4))


@pytest.mark.parametrize("preset", ["paper", "adaptive"])
@torch.no_grad()
def test_each_frame_is_the_burst_call_on_its_window(preset):
    model = hp.HDRPlus.from_preset(preset)
    clip = model.video(CLIP, NOISE, radius=2)
    windows = [(CLIP[:3], 0), (CLIP[:4], 1), (CLIP, 2), (CLIP[1:], 2), (CLIP[2:], 2)]
    assert torch.equal(clip, torch.stack([model(x, NOISE, at) for x, at in windows]))


def test_batches_and_gradients():
    frames, model = torch.stack([CLIP, CLIP.flip(0)]).requires_grad_(), hp.HDRPlus()
    noise = torch.tensor([NOISE, [2 * each for each in NOISE]])[:, None]
    clips = model.video(frames, noise, radius=1)
    torch.testing.assert_close(clips[1], model.video(CLIP.flip(0), noise[1], radius=1))
    clips[0, 1].square().sum().backward()
    assert frames.grad.flatten(2).any(2).tolist() == [[True] * 3 + [False] * 2, [False] * 5]
    assert all(parameter.grad.any() for parameter in model.parameters())


@pytest.mark.parametrize("radius", [-1, 1.5, True, None])
def test_a_wrong_radius(radius):
    with pytest.raises(hp.ArgumentError, match="radius"):
        hp.HDRPlus().video(CLIP, NOISE, radius=radius)


@pytest.mark.parametrize("backend", ["torch", "auto"])
@pytest.mark.parametrize("preset", ["paper", "adaptive"])
def test_the_search_reads_the_pyramids_that_it_is_given(preset, backend):
    settings = hp.HDRPlus.from_preset(preset).alignment
    pyramid = grey_pyramid(CLIP, fitting_levels(settings, 48, 64))
    expected = hp.align(CLIP, 2, settings=settings)
    found = motion_from_pyramids(CLIP, pyramid, 2, settings, backend)
    torch.testing.assert_close(found, expected, atol=1e-2, rtol=0)
    reversed_in_time = motion_from_pyramids(
        CLIP, [x.flip(0) for x in pyramid], 2, settings, backend
    )
    assert (reversed_in_time - expected).abs().mean() > 0.5
