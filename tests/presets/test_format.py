"""Presets, saved and opened."""

import json
import math
import random
from pathlib import Path

import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, shifted

STORED = Path(__file__).parents[1] / "compatibility" / "released" / "every-key.json"
MINIMAL = {"format": "torch-hdrplus preset", "version": 1, "tau": 20, "s": 1, "slopes": [1]}


@pytest.mark.parametrize("name", ["paper", "tuned", "adaptive", "deep"])
def test_a_saved_preset_merges_alike(name, tmp_path):
    frames = noisy(shifted([(0, 0), (2, -1), (1, 3)], 32, 40, 4))
    model = hp.HDRPlus.from_preset(name)
    with torch.no_grad():
        for parameter in model.parameters():
            parameter.mul_(1.0123456789).add_(0.00123456789)
    model.save_preset(tmp_path / "préréglage.json")
    again = hp.HDRPlus.from_preset(tmp_path / "préréglage.json")
    assert torch.equal(again(frames, NOISE), model(frames, NOISE))


def test_an_infinite_tau_is_stored_as_plain_json(tmp_path):
    hp.HDRPlus(math.inf, 0).save_preset(tmp_path / "mean.json")
    assert json.loads((tmp_path / "mean.json").read_text())["tau"] == "inf"
    assert hp.HDRPlus.from_preset(tmp_path / "mean.json").tau == math.inf


def test_the_keys_of_a_checkpoint_stay_as_they_are():
    factors = [f"factors.{n}.{p}" for n in ("tau", "s", "slopes") for p in ("log_ratio", "start")]
    adaptive = [f"adaptive.{name}" for name in json.loads(STORED.read_text())["adaptive"]]
    assert list(hp.HDRPlus().state_dict()) == factors
    assert list(hp.HDRPlus.from_preset(STORED).state_dict()) == [
        "noise_exponents",
        *factors,
        *adaptive,
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_preset_opens_however_an_editor_saved_it(tmp_path, encoding, newline):
    text = json.dumps(MINIMAL | {"notes": {"by": "Zoë"}}, indent="\t", ensure_ascii=False)
    (tmp_path / "p.json").write_bytes(text.replace("\n", newline).encode(encoding))
    assert hp.HDRPlus.from_preset(tmp_path / "p.json").tau == 20


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"tau": math.nan}, "tau must be a finite number"),
        ({"tau": -3}, "tau must be 0 or more"),
        ({"s": "0,5"}, "s must be a number"),
        ({"slopes": [1, None]}, "slopes must be a number"),
        ({"Tau": 3}, "unknown key 'Tau'"),
        ({"version": 2}, "needs a newer torch-hdrplus"),
        ({"format": "other"}, "not a preset"),
        ({"alignment": {"tiles": [16]}}, "one entry for each level"),
        ({"adaptive": {"grain": [0.1]}}, "adaptive lacks"),
    ],
)
def test_a_faulty_preset_names_the_file_and_the_cause(tmp_path, change, cause):
    (tmp_path / "faulty.json").write_text(json.dumps(MINIMAL | change))
    with pytest.raises(hp.ReadError, match=f"faulty.json: .*{cause}"):
        hp.HDRPlus.from_preset(tmp_path / "faulty.json")


def test_a_missing_preset_lists_the_shipped_ones():
    with pytest.raises(hp.ReadError, match="adaptive, deep, paper, tuned"):
        hp.HDRPlus.from_preset("adaptiv")


def test_a_damaged_preset_opens_or_raises_a_read_error(tmp_path):
    rng, original, opened = random.Random(0), STORED.read_bytes(), 0
    pieces = [b"", b"-", b"9" * 400, b"e99", b"null", b"[]", b"{}", b'"', b",", b"\xff", b"\0"]
    for _ in range(500):
        start = rng.randrange(len(original))
        damaged = original[:start] + rng.choice(pieces) + original[start + rng.randrange(6) :]
        (tmp_path / "p.json").write_bytes(damaged)
        try:
            model = hp.HDRPlus.from_preset(tmp_path / "p.json")
        except hp.ReadError as error:
            assert "p.json" in str(error)
        else:
            assert all(parameter.isfinite().all() for parameter in model.parameters())
            opened += 1
    assert 0 < opened < 500


def test_a_finisher_takes_the_look_of_a_preset(tmp_path):
    looked = hp.Finisher(hue=False, sharpen={"fine": 1.5})
    hp.HDRPlus().save_preset(tmp_path / "look.json", finisher=looked)
    finisher = hp.Finisher.from_preset(tmp_path / "look.json", backend="torch")
    assert (finisher.settings(), finisher.backend) == (looked.settings(), "torch")
    assert hp.Finisher.from_preset("adaptive").settings() == hp.Finisher().settings()


def test_a_faulty_look_names_the_file_and_the_cause(tmp_path):
    (tmp_path / "faulty.json").write_text(
        json.dumps(MINIMAL | {"finish": {"sharpen": {"fine": 99}}})
    )
    with pytest.raises(hp.ReadError, match=r"faulty.json: sharpen.fine must be"):
        hp.Finisher.from_preset(tmp_path / "faulty.json")
