"""The module: geometry, tiles, batches, devices and gradients."""

import copy
from dataclasses import replace

import numpy as np
import pytest
import torch
from PIL import Image, ImageOps
from torch.utils._python_dispatch import TorchDispatchMode

import torch_hdrplus as hp
from tests.support.colour_chart import SENSORS, photograph
from tests.support.scenes import NEUTRAL, frozen, generator, noise_like, scene, shot
from torch_hdrplus.core.srgb import decode_srgb
from torch_hdrplus.finishing import finisher as finisher_module
from torch_hdrplus.finishing.settings import STAGES

KINDS = ["GRBG", "X-Trans", "GMCY", "linear RGB", "monochrome"]


@pytest.fixture
def small_tiles(monkeypatch):
    def shrink(side):
        monkeypatch.setattr(finisher_module, "tile_side", lambda planes, tracked: side)

    return shrink


@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_picture_is_cropped_and_turned_as_pillow_turns_it(orientation, small_tiles):
    planes, metadata = shot()
    finisher = frozen(look=False)
    stored = Image.fromarray(finisher(planes, metadata)[1, 3:40, 5:56].numpy())
    stored.getexif()[0x0112] = orientation
    expected = np.asarray(ImageOps.exif_transpose(stored))
    metadata = replace(metadata, crop=(3, 5, 37, 51), orientation=orientation)
    np.testing.assert_allclose(finisher(planes, metadata)[1], expected, atol=1e-5)
    small_tiles(30)
    np.testing.assert_allclose(finisher(planes, metadata)[1], expected, atol=1e-5)


def test_what_lies_outside_the_crop_does_not_set_the_gain():
    planes, metadata = shot(rows=96, columns=160)
    metadata, lit = replace(metadata, crop=(0, 0, 96, 80)), planes.clone()
    lit[..., 62:] = 1
    torch.testing.assert_close(frozen()(lit, metadata), frozen()(planes, metadata))


@pytest.mark.parametrize("sensor", KINDS)
def test_tiles_give_what_the_whole_picture_gives(sensor, small_tiles, device):
    planes, metadata = shot(sensor, 101, 135)
    whole = frozen()(planes.to(device), metadata)
    small_tiles(52)
    torch.testing.assert_close(frozen()(planes.to(device), metadata), whole, atol=2e-4, rtol=0)


def test_tiles_give_the_same_gradients(small_tiles):
    planes, metadata = shot()

    def gradients():
        finisher, source = hp.Finisher().double(), planes.double().requires_grad_()
        loss = finisher(source, replace(metadata, orientation=6)).square().sum()
        return torch.autograd.grad(loss, [source, *finisher.parameters()])

    whole = gradients()
    small_tiles(35)
    torch.testing.assert_close(gradients(), whole)


def test_a_part_with_the_overview_is_finished_as_in_the_whole(device):
    planes, metadata = shot(rows=200, columns=240)
    planes, finisher = planes.to(device), frozen()
    overview, turned = finisher.overview(planes, metadata), replace(metadata, orientation=6)
    part = finisher(planes[:, 17:77, 31:101], turned, overview=overview, origin=(17, 31))
    whole = finisher(planes, metadata)[:, 34:154, 62:202]
    assert (part - whole)[:, 48:-48, 48:-48].abs().max() < 2e-4
    assert (part - whole)[:, 12:-12, 12:-12].abs().max() < 0.03


@pytest.mark.parametrize("sensor", KINDS)
@pytest.mark.parametrize("size", [(8, 6), (9, 7), (13, 50)])
def test_small_and_odd_sizes(sensor, size):
    result = frozen()(*shot(sensor, *size))
    assert result.shape == (3, *size)
    assert 0 <= result.min() < result.max() <= 1


@pytest.mark.parametrize("sensor", SENSORS)
def test_one_pixel_per_plane(sensor):
    planes, metadata = photograph(torch.full((3, 24, 24), 0.18), sensor)
    planes, metadata = planes[:, :1, :1], replace(metadata, size=None)
    assert (frozen(look=False)(planes, metadata) - 0.46136).abs().max() < 1e-4
    assert frozen()(planes, metadata).isfinite().all()


@pytest.mark.filterwarnings("ignore::torch_hdrplus.HDRPlusWarning")
@pytest.mark.parametrize("sensor", KINDS)
def test_a_batch_gives_what_its_items_give(sensor, device):
    metadata = replace(shot(sensor)[1], white_balance=None)
    items = [gain * shot(sensor, seed=seed)[0] for seed, gain in enumerate((1, 0.1, 0, 9))]
    items = torch.stack(items).clamp(max=0.8).to(device)
    together = frozen()(items.unflatten(0, (2, 2)), metadata).flatten(0, 1)
    alone = torch.stack([frozen()(item, metadata) for item in items])
    torch.testing.assert_close(together, alone, atol=2e-4, rtol=0)


def test_each_item_of_a_batch_can_have_its_own_noise_and_shading():
    planes, metadata = shot()
    noise = torch.tensor([[[1e-5, 1e-7]], [[1e-3, 1e-5]]])
    shading = torch.stack([metadata.shading, metadata.shading**3])
    both = frozen()(planes.expand(2, -1, -1, -1), replace(metadata, noise=noise, shading=shading))
    for i, result in enumerate(both):
        alone = frozen()(planes, replace(metadata, noise=noise[i], shading=shading[i]))
        torch.testing.assert_close(result, alone, atol=2e-4, rtol=0)


def test_precisions_agree_and_autocast_changes_nothing():
    planes, metadata = shot()
    single, double = frozen()(planes, metadata), frozen()(planes.double(), metadata)
    assert double.dtype == torch.float64
    torch.testing.assert_close(single, double.float(), atol=5e-4, rtol=0)
    with torch.autocast("cpu"):
        assert torch.equal(frozen()(planes, metadata), single)
    assert frozen()(planes.half(), metadata).dtype == torch.float32


class Launches(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.count += 1
        return function(*args, **(kwargs or {}))


@pytest.mark.filterwarnings("ignore::torch_hdrplus.HDRPlusWarning")
@pytest.mark.parametrize("sensor", ["GRBG", "monochrome"])
def test_it_never_reads_a_value_on_the_host(sensor):
    planes, metadata = shot(sensor)
    planes = planes.to("meta").requires_grad_()
    result = hp.Finisher().to("meta")(planes, replace(metadata, white_balance=None))
    result.sum().backward()
    assert result.shape == (3, 48, 60)
    assert result.is_meta and planes.grad.is_meta


def test_an_accelerator_takes_12_megapixels_in_one_tile():
    counts = []
    for size in ((150, 200), (1512, 2016)):
        with Launches() as launches:
            frozen()(torch.empty(4, *size, device="meta"), NEUTRAL)
        counts.append(launches.count)
    assert counts[1] < 1.2 * counts[0]


def test_gradients_to_the_planes_pass_gradcheck():
    planes, metadata = shot(rows=12, columns=16)
    planes = planes.double().requires_grad_()
    finisher = frozen()
    assert torch.autograd.gradcheck(
        lambda source: finisher(source, metadata), planes, eps=1e-8, fast_mode=True
    )


def test_gradients_reach_every_setting_and_match_finite_differences():
    image = scene(40, 48) * torch.tensor([0.03, 0.05, 0.03]).view(3, 1, 1)
    image[:, 4:14, 4:14] = torch.tensor([0.2, 0.4, 0.9]).view(3, 1, 1)
    planes, metadata = photograph(image, "RGGB")
    # Specks of many heights, so that some are only partly taken for hot pixels.
    planes[0, 9::3, 1::3] += torch.linspace(0.004, 0.1, 32).view(4, 8)
    planes[1, 15::3, 1::3] += 0.015
    planes, metadata = planes.double(), replace(metadata, shading=shot()[1].shading)
    # Each limit has a gradient only while it binds.
    finisher = hp.Finisher(
        auto_gain={"limit": 5}, tone_map={"compression": 3}, dehaze={"limit": 0.003}
    ).double()
    unlimited = hp.Finisher(auto_gain={"key": 0.02}).double()
    target = noise_like(torch.empty(3, 40, 48, dtype=torch.float64))
    for name, _ in finisher.named_parameters():
        model = unlimited if name == "auto_gain.key.change" else finisher
        parameter = model.get_parameter(name)
        loss = (model(planes, metadata) * target).sum()
        (gradient,) = torch.autograd.grad(loss, parameter)
        with torch.no_grad():
            parameter += 1e-7
            slope = ((model(planes, metadata) * target).sum() - loss) / 1e-7
            parameter.zero_()
        assert gradient != 0, name
        assert float(gradient) == pytest.approx(float(slope), rel=1e-2, abs=1e-5), name


@pytest.mark.filterwarnings("ignore::torch_hdrplus.HDRPlusWarning")
@pytest.mark.parametrize("sensor", ["GRBG", "GMCY", "monochrome"])
@pytest.mark.parametrize("noise", [None, torch.zeros(2)])
def test_gradients_are_finite_on_black_clipped_and_negative_planes(sensor, noise, device):
    planes, metadata = shot(sensor)
    edge = (planes > 0.1).float()
    batch = torch.stack([0 * planes, 0 * planes + 1, planes - 0.7, edge, 50 * edge]).to(device)
    finisher = hp.Finisher().to(device)
    result = finisher(batch.requires_grad_(), replace(metadata, noise=noise, white_balance=None))
    gradients = torch.autograd.grad(
        result.sum(), [batch, *finisher.parameters()], allow_unused=True
    )
    assert result[0].max() < 0.6 / 255 and result[1].min() > 254.4 / 255
    assert all(gradient is None or gradient.isfinite().all() for gradient in gradients)


def test_a_look_can_be_fitted_to_a_target():
    planes, metadata = shot(rows=32, columns=32)
    target = frozen(contrast={"amount": 0.1}, white_balance={"red": 1.2})(planes, metadata)
    finisher = frozen()
    trained = [finisher.contrast.amount.change, finisher.white_balance.red.change]
    optimiser = torch.optim.LBFGS(
        [p.requires_grad_() for p in trained], line_search_fn="strong_wolfe"
    )

    def loss():
        optimiser.zero_grad()
        value = (finisher(planes, metadata) - target).square().sum()
        value.backward()
        return value

    optimiser.step(loss)
    assert finisher.settings()["contrast"]["amount"] == pytest.approx(0.1, abs=0.01)
    assert finisher.settings()["white_balance"]["red"] == pytest.approx(1.2, abs=0.01)


def test_a_loss_on_the_picture_reaches_the_merge():
    planes, metadata = shot()
    frames = planes + 0.01 * noise_like(planes.expand(3, -1, -1, -1))
    model = hp.HDRPlus()
    picture = frozen()(model(frames, (1e-4, 1e-4)), metadata)
    (picture - frozen()(planes, metadata)).square().mean().backward()
    assert all(p.grad.isfinite().all() and p.grad.any() for p in model.parameters())


@pytest.mark.parametrize("channels", [1, 3])
def test_a_developed_picture_comes_back_as_it_was(channels, device):
    levels = torch.randint(256, (channels, 31, 45), generator=generator()).to(device)
    metadata = hp.Metadata(pattern=None, colours="RGB" if channels == 3 else "L", developed=True)
    result = frozen()(decode_srgb(levels / 255), metadata)
    assert torch.equal((255 * result).round().long(), levels.expand(3, -1, -1))


def test_a_developed_picture_takes_the_users_exposure():
    metadata = hp.Metadata(pattern=None, developed=True)
    result = frozen(tone_map={"gain": 2}, srgb=False, dither=False)(
        torch.full((3, 8, 8), 0.05), metadata
    )
    assert result.mean() == pytest.approx(0.1, rel=0.01)


@pytest.mark.parametrize("stage", STAGES)
def test_each_switch_changes_the_picture(stage):
    planes, metadata = shot()
    planes[0, 20, 20], planes[:, :4, :4] = 0.9, 1
    options = {"black_level": {"offset": 0.002}}
    on, off = frozen(**options), frozen(**{**options, stage: False})
    assert (on(planes, metadata) - off(planes, metadata)).abs().max() > 1e-3


def test_the_planes_are_not_changed_and_copies_finish_alike():
    planes, metadata = shot("linear RGB")
    before, finisher = planes.clone(), frozen(hue=False, sharpen={"fine": 2})
    loaded = frozen()
    loaded.load_state_dict(finisher.state_dict())
    for other in (copy.deepcopy(finisher), loaded):
        assert torch.equal(other(planes, metadata), finisher(planes, metadata))
    frozen(**dict.fromkeys(STAGES, False))(planes, metadata)
    assert torch.equal(planes, before)


@pytest.mark.parametrize("backend", ["torch", "auto"])
@pytest.mark.compiles
def test_it_compiles_to_one_graph(backend):
    # After another size the compiler would trace symbolic ones, which takes eight times as long.
    torch.compiler.reset()
    planes, metadata = shot()
    finisher = hp.Finisher(backend=backend).requires_grad_(False)
    compiled = torch.compile(finisher, backend="eager", fullgraph=True)
    torch.testing.assert_close(compiled(planes, metadata), finisher(planes, metadata))
