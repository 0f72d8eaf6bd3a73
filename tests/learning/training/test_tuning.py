import math
from dataclasses import replace

import pytest
import torch

import torch_hdrplus as hp
from tests.support.stand_in import curve_error
from torch_hdrplus.learning import (
    GoogleDataset,
    SyntheticDataset,
    psnr,
    synthetic_burst,
    tune,
)
from torch_hdrplus.learning.datasets import synthetic
from torch_hdrplus.learning.recorruption import STRENGTH, recorrupt

QUICK = {"steps": 12, "batch": 2}


def small_set(**settings):
    return SyntheticDataset(**{"count": 5, "size": (64, 64), "frames": 4, **settings})


def test_the_factors_of_the_targets_are_recovered(stand_in, device):
    model = hp.HDRPlus().to(device)
    tuning = tune(model, GoogleDataset(stand_in), steps=100, batch=1)
    assert model.tau.item() == pytest.approx(20, rel=0.03)
    assert curve_error(model.cpu(), hp.HDRPlus(20, 1)) < 0.05
    assert model.slopes.mean().item() == pytest.approx(1)
    assert tuning.validations[-1].psnr > tuning.validations[0].psnr + 20


def test_only_what_is_chosen_trains():
    model = hp.HDRPlus(noise_exponents=(0, 0))
    tune(model, small_set(), train=["slopes"], **QUICK)
    assert (model.tau.item(), model.s.item()) == pytest.approx((75, 0.1))
    assert not model.noise_exponents.any()
    assert model.slopes.mean().item() == pytest.approx(1)
    assert model.slopes.std() > 0.05
    assert all(parameter.requires_grad for parameter in model.parameters())

    model.factors["tau"].requires_grad_(False)
    assert tune(model, small_set(), **QUICK).trained == ["s", "slopes", "noise"]
    assert model.tau.item() == 75


def test_fixing_the_scale_keeps_the_curve():
    model = hp.HDRPlus(s=0.5, slopes=(1, 2, 3, 6))
    tune(model, small_set(), steps=1, learning_rate=1e-9)
    assert model.s.item() == pytest.approx(1.5)
    assert curve_error(model, hp.HDRPlus(s=0.5, slopes=(1, 2, 3, 6))) < 1e-5


def test_a_loss_of_the_users_own():
    def smoothness(result, target):
        return -result.diff().square().mean()

    model = hp.HDRPlus()
    tuning = tune(model, small_set(iso=(3200, 6400)), loss=smoothness, **QUICK)
    assert tuning.loss == "smoothness"
    # At this noise, every built-in loss raises both factors.
    assert (model.tau < 75) & (model.s < 0.1)
    assert -5 < tuning.validations[-1].loss < 1


def test_no_scene_is_on_both_sides_of_the_split():
    photos = list(torch.rand(5, 3, 32, 32))
    tuning = tune(hp.HDRPlus(), small_set(photos=photos, count=15), steps=1)
    assert len(tuning.training_bursts) == 12
    assert len({name.split("#")[0] for name in tuning.held_out_bursts}) == 1


def test_a_large_dataset_is_only_sampled():
    tuning = tune(hp.HDRPlus(), small_set(count=3640), steps=1, bursts=5)
    assert (len(tuning.training_bursts), len(tuning.held_out_bursts), tuning.unused) == (4, 1, 3635)


def test_one_burst_is_enough_but_warned_of():
    with pytest.warns(hp.HDRPlusWarning, match="only one scene"):
        tuning = tune(hp.HDRPlus(), small_set(count=1), **QUICK)
    assert tuning.validations[-1].loss < 1


@pytest.mark.filterwarnings("ignore:the tuned model does worse")
def test_an_interrupted_run_goes_on_to_the_same_result(tmp_path, monkeypatch):
    def interrupt(now):
        if now.stage == "train" and now.done == 7:
            raise KeyboardInterrupt

    unbroken, resumed = hp.HDRPlus(), hp.HDRPlus()
    expected = tune(unbroken, small_set(), **QUICK)
    with pytest.raises(KeyboardInterrupt):
        tune(hp.HDRPlus(), small_set(), cache=tmp_path, report=interrupt, **QUICK)
    monkeypatch.setattr(synthetic, "synthetic_burst", lambda *_, **__: pytest.fail("made again"))
    assert tune(hp.HDRPlus(), small_set(), cache=tmp_path, steps=8).resumed_at == 0
    tuning = tune(resumed, small_set(), cache=tmp_path, **QUICK)
    assert tuning.resumed_at == 5
    assert tuning.losses == pytest.approx(expected.losses, rel=1e-6)
    assert torch.allclose(resumed.slopes, unbroken.slopes, rtol=1e-6)


def test_a_stale_or_damaged_cache_is_not_used(tmp_path):
    first = tune(hp.HDRPlus(), small_set(), cache=tmp_path, steps=2)
    assert tune(hp.HDRPlus(), small_set(seed=1), cache=tmp_path, steps=2).losses != first.losses
    for entry in tmp_path.iterdir():
        entry.write_bytes(entry.read_bytes()[:1000])
    assert tune(hp.HDRPlus(), small_set(), cache=tmp_path, steps=2).losses == first.losses


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"train": ["adaptive"]}, "there are: tau, s, slopes"),
        ({"train": []}, "nothing is trainable"),
        ({"loss": "l3"}, "one of l1"),
        ({"target": "none", "loss": "l1"}, "unbiased"),
        ({"target": "final"}, "offers: truth, none"),
        ({"learning_rate": math.nan}, "learning_rate"),
    ],
)
def test_wrong_settings_are_named(wrong, message):
    with pytest.raises(hp.ArgumentError, match=message):
        tune(hp.HDRPlus(), small_set(), **wrong)


def test_a_factor_of_zero_cannot_be_trained():
    with pytest.raises(hp.ArgumentError, match="s cannot be trained from 0"):
        tune(hp.HDRPlus(s=0), small_set())


def test_recorruption_measures_the_true_error():
    example = synthetic_burst(size=(640, 640), frames=3, noise=(4e-3, 1e-4), seed=0)
    blind, variances = recorrupt(example.burst, seed=1)
    variance = variances.mean()
    assert psnr(blind.burst.frames[0], example.target).item() == pytest.approx(
        -10 * math.log10(variance), abs=0.1
    )
    with torch.no_grad():
        merged = hp.HDRPlus()(blind.burst.frames, blind.burst.noise)
    estimate = (merged - blind.target).square().mean() - variance / STRENGTH**2
    assert -10 * math.log10(estimate) == pytest.approx(psnr(merged, example.target).item(), abs=0.3)


@pytest.mark.parametrize("share", [0.3, 0.6, 1, 2])
def test_a_wrong_noise_model_leaves_the_target_independent(share):
    example = synthetic_burst(size=(384, 384), frames=4, noise=(4e-3, 1e-4), seed=0)
    stated = share * example.burst.noise
    blind, _ = recorrupt(replace(example.burst, noise=stated), seed=1)
    errors = torch.stack([blind.burst.frames[0], blind.target]) - example.target
    assert torch.corrcoef(errors.flatten(1))[0, 1].abs() < 0.05
    assert torch.allclose(blind.burst.noise, 1.25 * stated)


def test_recorrupting_finished_pictures_is_warned_of():
    burst = synthetic_burst(size=(16, 16), frames=2, layout="rgb", seed=0).burst
    with pytest.warns(hp.HDRPlusWarning, match="use raw bursts"):
        recorrupt(replace(burst, metadata=replace(burst.metadata, developed=True)), seed=0)


def test_the_network_of_deep_is_fine_tuned():
    model = hp.HDRPlus.from_preset("deep")
    tail = model.network.refiner.tails["4"]
    # A fault for it to undo: it adds back the noise that the spatial filter took out.
    tail.bias.data[4:8] += 4
    tuning = tune(model, small_set(), train=["network"], steps=12, batch=1, learning_rate=2)
    assert tuning.trained == ["network"] and model.tau == 75
    assert tuning.validations[-1].psnr > tuning.validations[0].psnr + 0.5


def test_grain_and_calibration_stay_fixed():
    model = hp.HDRPlus.from_preset("adaptive")
    before = {name: x.detach().clone() for name, x in model.adaptive.numbers().items()}
    tune(model, SyntheticDataset(count=3, size=(64, 64), frames=3), steps=3, train=["adaptive"])
    same = {name for name, x in model.adaptive.numbers().items() if torch.equal(x, before[name])}
    assert {"grain", "calibration"} < same and not {"trust_bias", "keep_bias"} & same


@pytest.mark.parametrize("changed", ["target", "noise", None])
def test_the_cache_follows_the_data_of_a_subclass(tmp_path, changed):
    class Own(SyntheticDataset):
        gains = {"target": 1, "noise": 1}  # noqa: RUF012

        def example(self, index):
            made = super().example(index)
            burst = replace(made.burst, noise=made.burst.noise * self.gains["noise"])
            return replace(made, burst=burst, target=made.target * self.gains["target"])

    def tuned_tau():
        tune(model := hp.HDRPlus(), dataset, train=["tau"], steps=3, cache=tmp_path)
        return model.tau.item(), len(list(tmp_path.iterdir()))

    dataset = Own(count=2, size=(64, 64), frames=3)
    tau, entries = tuned_tau()
    dataset.gains[changed] = 1.5
    again, more = tuned_tau()
    assert (again != tau, more) == ((True, 2 * entries) if changed else (False, entries))
