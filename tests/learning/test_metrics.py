import numpy as np
import pytest
import torch
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import torch_hdrplus as hp
from tests.support.bursts import random
from torch_hdrplus.learning import SyntheticDataset, evaluate, kpn_view, psnr, ssim, synthetic_burst

WANG = {"gaussian_weights": True, "use_sample_covariance": False, "channel_axis": 0}


def test_scores_agree_with_scikit_image(device):
    example = synthetic_burst(size=(64, 80), frames=2, seed=0)
    frames, truth = example.burst.frames, example.target
    pair = frames.to(device), truth.expand_as(frames).to(device)
    for frame, ours, similarity in zip(frames.numpy(), psnr(*pair), ssim(*pair), strict=True):
        assert ours.item() == pytest.approx(
            peak_signal_noise_ratio(truth.numpy(), frame, data_range=1), abs=1e-3
        )
        assert similarity.item() == pytest.approx(
            structural_similarity(truth.numpy(), frame, data_range=1, **WANG), abs=1e-4
        )


@pytest.mark.parametrize("shape", [(1, 11, 11), (2, 2, 3, 12, 31), (5, 200, 300)])
def test_ssim_is_scikit_images_for_any_batch_and_size(shape):
    target = random(*shape, dtype=torch.float64) ** 3
    result = 0.7 * target + 0.2 * random(*shape, seed=1)
    pairs = zip(*(x.view(-1, *shape[-3:]).numpy() for x in (result, target)), strict=True)
    expected = torch.tensor([structural_similarity(*pair, data_range=1, **WANG) for pair in pairs])
    torch.testing.assert_close(ssim(result, target), expected.view(shape[:-3]))


def test_ssim_keeps_its_digits_on_a_bright_flat_picture_in_any_precision():
    result, target = (0.9 + 0.01 * random(2, 1, 32, 32)).bfloat16()
    exact = ssim(result.double(), target.double()).float()
    with torch.autocast("cpu"):
        torch.testing.assert_close(ssim(result, target), exact, atol=2e-5, rtol=0)


def test_ssim_serves_as_a_loss():
    pair = [random(2, 2, 12, 13, seed=i, dtype=torch.float64).requires_grad_() for i in (0, 1)]
    assert torch.autograd.gradcheck(ssim, pair, fast_mode=True)
    for transformed in (torch.vmap(ssim), torch.compile(ssim, backend="eager", fullgraph=True)):
        torch.testing.assert_close(transformed(*pair), ssim(*pair))
    assert ssim(*(x.to("meta") for x in pair)).shape == (2,)
    black = torch.zeros(1, 11, 11, requires_grad=True)
    assert torch.autograd.grad(ssim(black, black.detach()), black)[0].isfinite().all()


def test_ssim_refuses_what_it_would_misjudge():
    with pytest.raises(hp.ArgumentError, match="11 or more"):
        ssim(torch.ones(1, 10, 16), torch.ones(1, 10, 16))
    with pytest.raises(hp.ArgumentError, match="white at 1"):
        ssim(*torch.ones(2, 1, 16, 16, dtype=torch.uint8))


def test_a_burst_smaller_than_the_window_keeps_its_psnr():
    result = evaluate(hp.HDRPlus(), SyntheticDataset(count=1, size=(16, 32), frames=2))
    assert np.isfinite(result.mean("merged_psnr")) and np.isnan(result.mean("merged_ssim"))


def test_equal_pictures():
    picture = torch.rand(1, 12, 12)
    assert psnr(picture, picture) == np.inf
    assert ssim(picture, picture).item() == pytest.approx(1)


@pytest.mark.parametrize("metric", [psnr, ssim])
def test_shapes_are_not_broadcast(metric):
    with pytest.raises(hp.ArgumentError, match="one shape"):
        metric(torch.ones(4, 16, 16), torch.ones(1, 16, 16))


def test_psnr_keeps_small_errors_in_half_precision_and_refuses_integers():
    target = torch.zeros(1, 4, 4, dtype=torch.half)
    assert psnr(target + 1e-4, target).item() == pytest.approx(80, abs=0.01)
    with pytest.raises(hp.ArgumentError, match="white at 1"):
        psnr(target.byte(), target.byte())


@pytest.mark.parametrize("count", [3, 18], ids=["few", "as many as columns"])
def test_kpn_view_takes_a_loaders_white_levels(count):
    planes, whites = random(count, 1, 20, 18), 0.5 + random(count, dtype=torch.float64)
    expected = torch.stack(list(map(kpn_view, planes, whites.tolist())))
    for given in (whites, whites.view(-1, 1, 1, 1)):
        torch.testing.assert_close(kpn_view(planes, given), expected)
