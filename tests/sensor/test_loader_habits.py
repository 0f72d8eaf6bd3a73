"""Planes in another order and copies of a frame give a warning, and their look-alikes do not."""

import warnings

import pytest
import torch

import torch_hdrplus as hp
from tests.support import field
from tests.support.clean_bursts import clean_burst

NOISE = field.phone_noise(1600)
MODEL = hp.HDRPlus.from_preset("adaptive").requires_grad_(False)
RGBG = [0, 1, 3, 2]


def burst(count=4):
    clean = field.mosaics(field.views(field.photo("astronaut"), count))
    return field.linear(field.expose(clean, NOISE))


def merge_in_silence(frames, noise=NOISE, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return MODEL(frames, noise, **keywords)


@pytest.mark.parametrize(
    "flips", [(), (-1,), (-2,), (-2, -1)], ids=["RGGB", "GRBG", "GBRG", "BGGR"]
)
@pytest.mark.parametrize("balance", [1, field.GREY[[0, 1, 1, 2]]])
def test_the_order_of_rvidenet_is_named_with_its_remedy(flips, balance):
    ours = burst().flip(flips) / torch.as_tensor(balance).reshape(-1, 1, 1)
    with pytest.warns(hp.HDRPlusWarning, match=r"R, G, B, G.*\[0, 1, 3, 2\]"):
        MODEL(torch.stack([ours, ours[:, RGBG]]), NOISE)
    assert merge_in_silence(ours).isfinite().all()


def test_deep_names_a_grbg_mosaic_that_was_packed_by_position():
    by_position = burst().flip(-1)[:, [1, 0, 3, 2]]
    with pytest.warns(hp.HDRPlusWarning, match="planes 0 and 3.*hp.pack"), torch.no_grad():
        hp.HDRPlus.from_preset("deep")(by_position, NOISE)
    assert merge_in_silence(by_position).isfinite().all()


@pytest.mark.parametrize("seed", range(8))
def test_fine_patterns_do_not_pass_for_that_order(seed):
    clean = clean_burst(seed, (128, 128))
    frames = field.linear(field.expose(clean.mosaics, clean.noise))
    assert merge_in_silence(frames, clean.noise).isfinite().all()


@pytest.mark.parametrize("order", [[0, 1, 2, 2, 2], [0, 0, 1, 2], [0, 1, 2, 1]])
def test_copies_are_named_unless_they_are_masked(order):
    frames = burst(3)
    with pytest.warns(hp.HDRPlusWarning, match="copies.*`mask`"):
        MODEL(frames[order], NOISE)
    mask = torch.tensor([index not in order[:at] for at, index in enumerate(order)])
    torch.testing.assert_close(merge_in_silence(frames[order], mask=mask), MODEL(frames, NOISE))


def test_frames_that_are_alike_only_in_the_sampled_rows_are_no_copies():
    frames = burst(2)
    frames[1, :, ::4] = frames[0, :, ::4]
    assert merge_in_silence(frames).isfinite().all()
