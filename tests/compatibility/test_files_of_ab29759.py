"""What release ab29759 wrote opens whole, and gives the results that it gave there."""

import json
import shutil
from pathlib import Path

import pytest
import tifffile
import torch

import torch_hdrplus as hp
from torch_hdrplus.learning import SyntheticDataset, tune

RELEASED = Path(__file__).parent / "released-ab29759"
PRESETS = ["paper", "adaptive", "deep"]


def unpickled(name):
    return torch.load(RELEASED / name, weights_only=False)


@pytest.fixture(scope="module")
def results():
    return unpickled("results.pt")


@torch.no_grad()
def assert_merges_to(model, name, results):
    for key, call in results["calls"].items():
        expected = results[name][key]
        model.backend = "torch"
        details = model.details(**call)
        torch.testing.assert_close(details.variance, expected.variance, atol=0, rtol=1e-3)
        torch.testing.assert_close(details.weights, expected.weights, atol=1e-4, rtol=0)
        torch.testing.assert_close(details.motion, expected.motion, atol=1e-3, rtol=0)
        for backend in ("torch", "auto"):
            model.backend = backend
            torch.testing.assert_close(model(**call), expected.merged, atol=1e-5, rtol=0)


@pytest.mark.parametrize("name", PRESETS)
def test_a_stored_preset(name, results):
    assert_merges_to(hp.HDRPlus.from_preset(RELEASED / f"{name}.json"), name, results)


@pytest.mark.parametrize("name", PRESETS)
def test_a_stored_preset_is_saved_again_as_it_was(name, tmp_path):
    path = RELEASED / f"{name}.json"
    stored = json.loads(path.read_text())
    model, finisher = hp.HDRPlus.from_preset(path), hp.Finisher.from_preset(path)
    model.save_preset(tmp_path / "again.json", finisher=finisher, notes=stored["notes"])
    assert json.loads((tmp_path / "again.json").read_text()) == stored


@pytest.mark.parametrize("name", PRESETS)
def test_a_state_dict(name, results):
    model = hp.HDRPlus.from_preset(name)
    if name == "deep":  # The stored network is narrower than the shipped one.
        model.network = type(model.network)((4, 4, 4))
    model.load_state_dict(torch.load(RELEASED / f"{name}-state.pt", weights_only=True))
    assert_merges_to(model, name, results)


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
    for path, stored in old.named_modules():
        fresh = new.get_submodule(path)
        names = [*vars(fresh), *fresh._modules]
        assert [key for key in names if not hasattr(stored, key)] == []


@pytest.mark.parametrize("name", PRESETS)
def test_the_parameters_keep_their_order(name):
    """The state of a torch optimiser refers to them by their places."""
    models = unpickled(f"{name}-module.pt"), hp.HDRPlus.from_preset(RELEASED / f"{name}.json")
    old, new = ([key for key, _ in model.named_parameters()] for model in models)
    assert old == new


def test_pickled_results_have_the_public_types(results):
    call = results["calls"]["every option"]
    assert type(call["noise"]) is hp.NoiseMap and type(call["bracket"]) is hp.Bracket
    assert type(results["deep"]["usual"]) is hp.Details
    assert type(results["estimate"]) is hp.NoiseEstimate


@torch.no_grad()
def test_finisher_settings_state_and_module(results):
    burst, picture = results["dngs"]["compressed"]
    restored = hp.Finisher()
    restored.load_state_dict(torch.load(RELEASED / "finisher-state.pt", weights_only=True))
    stored = hp.Finisher.from_preset(RELEASED / "paper.json")
    for finisher in (stored, restored, unpickled("finisher-module.pt")):
        found = finisher(burst.frames[0], burst.metadata)
        torch.testing.assert_close(found, picture, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    "name, compression, kind", [("compressed", 7, "u"), ("uncompressed", 1, "u"), ("float", 1, "f")]
)
@torch.no_grad()
def test_a_merged_dng(name, compression, kind, results):
    with tifffile.TiffFile(RELEASED / f"{name}.dng") as file:
        pages = [file.pages[0], *(file.pages[0].pages or ())]
        (raw,) = (page for page in pages if page.photometric == tifffile.PHOTOMETRIC.CFA)
        assert (raw.compression, raw.dtype.kind) == (compression, kind)
    burst, (then, picture) = hp.read_burst(RELEASED / f"{name}.dng"), results["dngs"][name]
    assert torch.equal(burst.frames, then.frames)
    torch.testing.assert_close(burst.noise, then.noise)
    found = unpickled("finisher-module.pt")(burst.frames[0], burst.metadata)
    torch.testing.assert_close(found, picture, atol=1e-4, rtol=0)


@pytest.mark.filterwarnings("ignore:the tuned model does worse")
def test_an_interrupted_run_of_tune_goes_on(tmp_path):
    (checkpoint,) = RELEASED.glob("*.tuning.pt")
    shutil.copy(checkpoint, tmp_path)
    model = hp.HDRPlus.from_preset(RELEASED / "adaptive.json")
    dataset = SyntheticDataset(count=2, size=(64, 64), frames=3)
    tuning = tune(model, dataset, steps=6, batch=1, cache=tmp_path)
    assert tuning.resumed_at == 5
    assert tuning.losses[:5] == torch.load(checkpoint, weights_only=True)["losses"]
