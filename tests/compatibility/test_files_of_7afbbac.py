"""What release 7afbbac wrote opens whole, and gives the results that it gave there."""

import json
from pathlib import Path

import pytest
import torch

import torch_hdrplus as hp

RELEASED = Path(__file__).parent / "released"
PRESETS = ["paper", "tuned", "adaptive"]


@pytest.fixture(scope="module")
def results():
    return torch.load(RELEASED / "results.pt", weights_only=True)


def unpickled(name):
    return torch.load(RELEASED / name, weights_only=False)


@torch.no_grad()
def assert_merges_to(model, name, results):
    for backend in ("torch", "auto"):
        model.backend = backend
        merged = model(results["frames"], results["noise"], 1)
        torch.testing.assert_close(merged, results[name], atol=1e-5, rtol=0)


@torch.no_grad()
def assert_finishes_alike(finisher, burst, results):
    picture = finisher(burst.frames[0], burst.metadata)
    torch.testing.assert_close(picture, results["picture"], atol=1e-4, rtol=0)


@pytest.mark.parametrize("name", ["paper", "tuned"])
def test_a_shipped_preset_keeps_its_results(name, results):
    assert_merges_to(hp.HDRPlus.from_preset(name), f"shipped {name}", results)


@pytest.mark.parametrize("name", PRESETS)
def test_a_stored_preset(name, results):
    assert_merges_to(hp.HDRPlus.from_preset(RELEASED / f"{name}.json"), name, results)


@pytest.mark.parametrize("name", [*PRESETS, "every-key"])
def test_a_stored_preset_is_saved_again_as_it_was(name, tmp_path):
    path = RELEASED / f"{name}.json"
    stored = json.loads(path.read_text())
    model, finisher = hp.HDRPlus.from_preset(path), hp.Finisher.from_settings(stored["finish"])
    model.save_preset(tmp_path / "again.json", finisher=finisher, notes=stored["notes"])
    assert json.loads((tmp_path / "again.json").read_text()) == stored


@pytest.mark.parametrize("name", PRESETS)
def test_a_state_dict(name, results):
    model = hp.HDRPlus.from_preset(name)
    model.load_state_dict(torch.load(RELEASED / f"{name}-state.pt", weights_only=True))
    assert_merges_to(model, name, results)


def test_a_stored_model_takes_the_state_of_todays(results):
    model, shipped = unpickled("adaptive-module.pt"), hp.HDRPlus.from_preset("adaptive")
    model.load_state_dict(shipped.state_dict())
    assert model.alignment.follow_camera
    assert model.state_dict().keys() == shipped.state_dict().keys()


@pytest.mark.parametrize("name", PRESETS)
def test_a_whole_model(name, results):
    model = unpickled(f"{name}-module.pt")
    assert type(model) is hp.HDRPlus
    assert_merges_to(model, name, results)


@pytest.mark.parametrize("name", [*PRESETS, "finisher"])
def test_a_whole_module_has_every_attribute_of_a_new_one(name):
    """An attribute that is added later needs a default on its class."""
    old = unpickled(f"{name}-module.pt")
    new = hp.Finisher() if name == "finisher" else hp.HDRPlus.from_preset(name)
    pairs = [(part, new.get_submodule(path)) for path, part in old.named_modules()]
    assert all(hasattr(old, child) for child, _ in new.named_children())
    pairs += [(old.alignment, new.alignment)] if name != "finisher" else []
    for stored, fresh in pairs:
        assert [key for key in vars(fresh) if not hasattr(stored, key)] == []


def test_finisher_settings_state_and_module(results):
    burst = unpickled("burst.pt")
    settings = json.loads((RELEASED / "paper.json").read_text())["finish"]
    restored = hp.Finisher()
    restored.load_state_dict(torch.load(RELEASED / "finisher-state.pt", weights_only=True))
    for finisher in (
        hp.Finisher.from_settings(settings),
        restored,
        unpickled("finisher-module.pt"),
    ):
        assert_finishes_alike(finisher, burst, results)


def test_a_merged_dng(results):
    burst, then = hp.read_burst(RELEASED / "merged.dng"), unpickled("burst.pt")
    assert torch.equal(burst.frames, then.frames)
    for name, value in vars(then.metadata).items():
        if isinstance(value, torch.Tensor):
            torch.testing.assert_close(getattr(burst.metadata, name), value)
        elif name in ("white_balance", "colour_matrix"):
            torch.testing.assert_close(getattr(burst.metadata, name), value, atol=1e-9, rtol=0)
        elif name != "tags":
            assert getattr(burst.metadata, name) == value, name
    assert_finishes_alike(unpickled("finisher-module.pt"), burst, results)


def test_a_pickled_burst_can_still_be_written(tmp_path):
    burst = unpickled("burst.pt")
    hp.write_dng(tmp_path / "again.dng", burst.frames[0], burst.metadata)
    again = hp.read_burst(tmp_path / "again.dng")
    torch.testing.assert_close(again.frames, burst.frames, atol=2e-5, rtol=0)
    torch.testing.assert_close(again.metadata.shading, burst.metadata.shading)
