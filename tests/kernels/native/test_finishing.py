"""The fused kernel against the torch ops that define it, on every instruction set here."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import torch_hdrplus as hp
from tests.support.scenes import frozen, generator, noise_like, shot
from torch_hdrplus.finishing.settings import STAGES
from torch_hdrplus.kernels.native import library

pytestmark = pytest.mark.skipif(not library.LIBRARIES, reason="the kernels are not built")

BAYER = ["RGGB", "GRBG", "GBRG", "BGGR"]


@pytest.fixture(params=list(library.LIBRARIES))
def instruction_set(request, monkeypatch):
    monkeypatch.setattr(library, "chosen", request.param)


def fused(**options):
    return hp.Finisher(backend="native", **options).requires_grad_(False)


def assert_agree(planes, metadata, **options):
    ours, expected = fused(**options)(planes, metadata), frozen(**options)(planes, metadata)
    # The tolerance is a fortieth of an 8-bit level.
    torch.testing.assert_close(ours, expected, atol=1e-4, rtol=0)


def busy_shot(sensor="RGGB", rows=60, columns=84, seed=0):
    """With saturated patches, clipping, and hot and dead pixels, so that every stage acts."""
    planes, metadata = shot(sensor, rows, columns, seed)
    chance = torch.rand(planes.shape, generator=generator(seed))
    patches = torch.rand(4, 7, 9, generator=generator(seed))[None] ** 4
    patches = torch.nn.functional.interpolate(patches, planes.shape[-2:])[0]
    planes = planes + 1.3 * patches * (torch.arange(planes.shape[-1]) % 40 > 28)
    planes = torch.where(chance < 0.004, 0.9, torch.where(chance > 0.996, 0, planes))
    return planes.clamp(max=1), metadata


def random_options(rng):
    """A fifth of the stages are off, and the settings lie around their defaults."""
    finisher = hp.Finisher()
    for parameter in finisher.parameters():
        parameter.data.fill_(rng.normal(0, 0.5))
    settings = finisher.settings()
    return {name: settings[name] | {"enabled": bool(rng.random() > 0.2)} for name in STAGES}


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("seed", range(16))
def test_the_same_picture_at_any_size_crop_orientation_and_settings(seed):
    rng = np.random.default_rng(seed)
    rows, columns = (int(side) for side in 2 + 150 * rng.random(2) ** 2)
    planes, metadata = busy_shot(BAYER[seed % 4], rows, columns, seed)
    top, left = int(rng.integers(rows // 3 + 1)), int(rng.integers(columns // 3 + 1))
    crop = (top, left, rows - top - top // 2, columns - left - left // 2) if seed % 3 else None
    metadata = replace(metadata, crop=crop, orientation=1 + seed // 2)
    assert_agree(planes, metadata, **random_options(rng))


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("seed", range(6))
def test_the_same_picture_of_a_full_colour_merge(seed):
    rng = np.random.default_rng(seed)
    planes, metadata = busy_shot("RGGB", *(int(side) for side in 2 + 150 * rng.random(2)), seed)
    metadata = replace(metadata.at_scale(1 + seed % 4), crop=None, orientation=1 + seed)
    assert_agree(planes[[0, 1, 3]], metadata, **random_options(rng))


@pytest.mark.parametrize("stage", STAGES)
def test_the_same_picture_with_and_without_each_stage(stage):
    planes, metadata = busy_shot()
    assert_agree(planes, metadata, **{stage: False})
    assert_agree(planes, metadata, **dict.fromkeys(STAGES, False) | {stage: True})


def test_the_same_picture_from_several_tiles_on_any_number_of_threads():
    planes, metadata = busy_shot("GBRG", 301, 555)
    metadata, usual = replace(metadata, orientation=6), torch.get_num_threads()
    assert_agree(planes, metadata)
    try:
        pictures = [torch.set_num_threads(count) or fused()(planes, metadata) for count in (1, 3)]
    finally:
        torch.set_num_threads(usual)
    torch.testing.assert_close(*pictures, atol=1e-5, rtol=0)


def test_a_strided_batch_whose_items_have_their_own_noise_and_shading():
    planes, metadata = busy_shot()
    factors = torch.tensor([[1.0, 0.3, 0.1], [0.5, 0.05, 0.7]]).view(2, 3, 1, 1, 1)
    batch = (planes * factors).mT.contiguous().mT
    noise, shading = metadata.noise * factors[..., 0], metadata.shading[:1] ** factors
    assert_agree(batch, replace(metadata, noise=noise, shading=shading))


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("level", [-0.1, 0, 1, 50])
def test_black_clipped_and_impossible_planes(level):
    planes = torch.full((4, 20, 20), float(level))
    metadata = hp.Metadata(white_balance=(2, 1, 1.5), noise=torch.zeros(4, 2))
    assert_agree(planes, metadata)
    assert_agree(planes + 1e-3 * noise_like(planes), replace(metadata, noise=None))


def test_auto_takes_the_kernel_only_where_it_serves():
    def runs_the_kernel(finisher, *arguments):
        with torch.profiler.profile() as profile:
            finisher(*arguments)
        return any(event.name == "torch_hdrplus::finish" for event in profile.events())

    assert runs_the_kernel(hp.Finisher().requires_grad_(False), *shot())
    assert not runs_the_kernel(hp.Finisher(), *shot())
    assert not runs_the_kernel(hp.Finisher().requires_grad_(False), *shot("X-Trans"))


@pytest.mark.parametrize("trained", ["everything", "auto_gain", "dither", "planes"])
def test_a_large_picture_from_the_kernel_has_the_gradients_of_torch_ops(trained, monkeypatch):
    monkeypatch.setattr("torch_hdrplus.finishing.finisher.tile_side", lambda planes, tracked: 40)
    planes, metadata = shot()
    metadata = replace(metadata, crop=(3, 5, 41, 51), orientation=8)

    def gradients(backend):
        finisher = hp.Finisher(backend=backend).requires_grad_(trained == "everything")
        if trained in STAGES:
            getattr(finisher, trained).requires_grad_()
        source = planes.clone().requires_grad_(trained not in STAGES)
        noise = metadata.noise.clone().requires_grad_(trained == "everything")
        picture = finisher(source, replace(metadata, noise=noise))
        (picture * noise_like(picture)).sum().backward()
        return picture, [leaf.grad for leaf in (source, noise, *finisher.parameters())]

    (picture, ours), (plain, expected) = gradients("auto"), gradients("torch")
    assert not picture.equal(plain), "the kernel did not run"
    torch.testing.assert_close((picture, ours), (plain, expected), atol=1e-3, rtol=1e-3)


def test_native_says_why_it_cannot_serve():
    planes, metadata = shot()
    with pytest.raises(hp.BackendError, match="gradients"):
        hp.Finisher(backend="native")(planes, metadata)
    with pytest.raises(hp.BackendError, match="Bayer"):
        fused()(*shot("linear RGB"))
    with pytest.raises(hp.BackendError, match="parts"):
        fused()(planes, metadata, overview=hp.Finisher.overview(planes, metadata))
    with pytest.raises(hp.ArgumentError, match="backend"):
        hp.Finisher(backend="fast")
