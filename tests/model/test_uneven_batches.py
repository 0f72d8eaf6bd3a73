"""A reference for each burst, masks, and frames that hold NaN."""

import math

import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, random, random_motion, shifted


def bursts(batch, count, height=40, width=52, planes=4):
    moves = (6 * random(count, 2, seed=count) - 3).tolist()
    return torch.stack(
        [noisy(shifted(moves, height, width, planes, i), seed=i) for i in range(batch)]
    )


@pytest.fixture(params=["torch", "auto"])
def frozen(model, request):
    model.backend = request.param
    return model.requires_grad_(False)


def test_each_burst_has_its_own_reference(frozen, device):
    frames = bursts(4, 3).unflatten(0, (2, 2)).to(device)
    references = torch.tensor([[2, 0], [-1, 1]])
    merged = frozen.to(device)(frames, NOISE, references)
    motion = frozen.align(frames, references)
    for index in ((0, 0), (0, 1), (1, 0), (1, 1)):
        reference = int(references[index])
        torch.testing.assert_close(merged[index], frozen(frames[index], NOISE, reference))
        torch.testing.assert_close(motion[index], frozen.align(frames[index], reference))


@pytest.mark.parametrize(
    "reference", [torch.tensor(1), torch.tensor([1]), torch.tensor([1, 1]).int()]
)
def test_every_form_of_one_reference_means_the_same(reference):
    frames, model = bursts(2, 3), hp.HDRPlus()
    torch.testing.assert_close(model(frames, NOISE, reference), model(frames, NOISE, 1))


@pytest.mark.parametrize("padding", [math.nan, math.inf, 3e38, 0.5])
def test_a_padded_burst_gives_what_the_shorter_one_gives(frozen, padding):
    frames, references = bursts(3, 5), torch.tensor([0, 3, 2])
    mask = torch.tensor([[1, 1, 1, 0, 0], [0, 1, 0, 1, 1], [0, 0, 1, 0, 0]]).bool()
    times = 0.5 + random(3, 5)
    parts = [part.masked_fill(~mask, padding) for part in (1 / times, 1 / times, times**-2)]
    padded = frames.masked_fill(~mask[..., None, None, None], padding)
    arguments = {"bracket": hp.Bracket(*parts), "mask": mask}
    merged = frozen(padded, NOISE, references, **arguments)
    details = frozen.details(padded, NOISE, references, **arguments)
    for i, kept in enumerate(mask):
        bracket = hp.Bracket(*(part[i, kept] for part in parts))
        reference = int(kept[: references[i]].sum())
        short = frozen.details(frames[i, kept], NOISE, reference, bracket=bracket)
        torch.testing.assert_close(merged[i], short.merged)
        torch.testing.assert_close(details.variance[i], short.variance, atol=0, rtol=1e-3)
        torch.testing.assert_close(details.weights[i, kept], short.weights)
        torch.testing.assert_close(details.motion[i, kept], short.motion)
        assert not details.weights[i, ~kept].any() and not details.motion[i, ~kept].any()


def test_a_long_padded_burst_checks_its_noise_where_the_shorter_one_does():
    frames, model = bursts(1, 20, 200, 208, 1)[0], hp.HDRPlus.from_preset("adaptive")
    mask = torch.arange(20) < torch.tensor([[4], [11], [20]])
    with torch.no_grad():
        merged = model(frames.expand(3, -1, -1, -1, -1), (3e-3, 3e-5), mask=mask)
        for one, kept in zip(merged, mask, strict=True):
            torch.testing.assert_close(one, model(frames[kept], (3e-3, 3e-5)), atol=2e-6, rtol=0)


def test_padding_gets_no_gradient_and_spoils_none(model):
    frames, mask = bursts(1, 4)[0].double(), torch.tensor([True, False, True, True])
    motion = random_motion(frames)
    frames[1] = motion[1] = math.nan

    def gradients(frames, motion, **arguments):
        inputs = [frames.requires_grad_(), motion.requires_grad_(), *model.parameters()]
        merged = model(frames, NOISE, motion=motion, **arguments)
        return torch.autograd.grad(merged.square().sum(), inputs)

    short, padded = gradients(frames[mask], motion[mask]), gradients(frames, motion, mask=mask)
    torch.testing.assert_close([padded[0][mask], padded[1][mask], *padded[2:]], list(short))
    assert not padded[0][1].any() and not padded[1][1].any()


def test_the_function_takes_both():
    frames, mask = bursts(2, 3), torch.tensor([[True, True, False], [True, True, True]])
    references = torch.tensor([1, 2])
    merged = hp.merge(frames, hp.align(frames, references), NOISE, reference=references, mask=mask)
    torch.testing.assert_close(merged[0], hp.HDRPlus()(frames[0, :2], NOISE, 1))


@pytest.mark.parametrize(
    ("reference", "mask", "message"),
    [
        (1, torch.tensor([True, False, True]), "frame 1 of burst 0 as padding, but it is the ref"),
        (torch.tensor([0, 2]), torch.arange(3) < 2, "frame 2 of burst 1"),
        (0, torch.ones(2, 3), "bool tensor"),
        (0, [True] * 3, "bool tensor"),
        (0, torch.ones(3, 2).bool(), "mask must broadcast"),
        (torch.tensor([0, 3]), None, "reference is 3, but the burst has 3 frames"),
        (torch.tensor([0.0, 1.0]), None, "whole numbers"),
        (torch.tensor([0, 1, 2]), None, "one for each burst"),
    ],
)
@pytest.mark.parametrize("place", ["cpu", "meta"])
def test_mistakes_on_the_host_are_named_wherever_the_frames_are(reference, mask, message, place):
    frames = torch.zeros(2, 3, 1, 16, 16, device=place)
    with pytest.raises(hp.ArgumentError, match=message):
        hp.HDRPlus().to(place)(frames, NOISE, reference, mask=mask)


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, 1e20, -3e38])
@pytest.mark.parametrize("frame", [0, 2])
def test_a_bad_pixel_spoils_only_the_tiles_that_hold_it(frozen, frame, value):
    clean = bursts(1, 4, 96, 112)[0]
    frames = clean.clone()
    frames[frame, 1, 41, 43] = value
    merged, expected = frozen(frames, NOISE), frozen(clean, NOISE)
    assert merged.isfinite().all()
    merged[:, 16:72, 16:72] = expected[:, 16:72, 16:72]
    torch.testing.assert_close(merged, expected, atol=2e-4, rtol=0)


def test_a_frame_of_nan_leaves_every_gradient_finite(model):
    frames = bursts(1, 4)[0]
    frames[2], frames[0, 0, 5, 5] = math.nan, math.inf
    model(frames.requires_grad_(), NOISE).square().sum().backward()
    assert all(x.grad.isfinite().all() for x in (frames, *model.parameters()))


@pytest.mark.parametrize("planes", [1, 3, 4])
def test_a_burst_masked_down_to_one_frame_gives_what_that_frame_gives(frozen, planes):
    frames = bursts(1, 3, planes=planes)[0]
    masked = frozen(frames, NOISE, 1, mask=torch.arange(3) == 1)
    torch.testing.assert_close(masked, frozen(frames[1:2], NOISE))
