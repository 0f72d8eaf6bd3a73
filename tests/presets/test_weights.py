"""A network's weights in a preset."""

import base64
import json
import struct
from importlib.resources import files

import pytest
import torch

import torch_hdrplus as hp
from torch_hdrplus.presets.weights import decode_weights, encode_weights

SHIPPED = files("torch_hdrplus.presets") / "deep.json"
BIAS = "weigher.last.bias"


def test_the_numbers_are_little_endian_and_as_short_as_loses_nothing():
    weights = {"short": torch.tensor([[1.5, -2.0]]), "long": torch.tensor([0.1])}
    encoded = encode_weights(weights)
    assert encoded["short"] == ["float16", [1, 2], packed("<2e", 1.5, -2.0)]
    assert encoded["long"] == ["float32", [1], packed("<f", 0.1)]
    torch.testing.assert_close(decode_weights(encoded), weights, atol=0, rtol=0)


def packed(layout, *values):
    return base64.b64encode(struct.pack(layout, *values)).decode()


def test_the_shipped_network_is_small():
    weights = hp.HDRPlus.from_preset("deep").state_dict().values()
    assert len(SHIPPED.read_bytes()) < 3e6 and sum(x.numel() for x in weights) < 1e6


def test_loading_draws_no_random_number():
    before = torch.get_rng_state()
    hp.HDRPlus.from_preset("deep")
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.parametrize(
    "name, entry, cause",
    [
        (BIAS, None, f"lacks '{BIAS}'"),
        ("refiner.heads.4.bias", None, "lacks"),
        ("extra", ["float16", [1], packed("<e", 1)], "unknown key 'extra'"),
        (BIAS, ["float16", [2], packed("<2e", 1, 1)], r"shape \[1\], not \[2\]"),
        (BIAS, ["float16", [1], packed("<2e", 1, 1)], "4 bytes"),
        (BIAS, ["float16", [10**30], ""], "0 bytes"),
        (BIAS, ["float16", [1], packed("<e", float("nan"))], "finite"),
        (BIAS, ["float16", [1], "é?"], "not Base64"),
        (BIAS, ["object", [1], "AAA="], "must be"),
        (BIAS, ["float16", [True], "AAA="], "must be"),
        (BIAS, [0.5], "must be"),
    ],
)
def test_damaged_weights_are_refused_by_name(tmp_path, name, entry, cause):
    preset = json.loads(SHIPPED.read_text())
    preset["network"] = {k: v for k, v in (preset["network"] | {name: entry}).items() if v}
    (tmp_path / "mine.json").write_text(json.dumps(preset))
    with pytest.raises(hp.ReadError, match=f"mine.json: .*{cause}"):
        hp.HDRPlus.from_preset(tmp_path / "mine.json")


def test_a_network_needs_the_adaptive_merge(tmp_path):
    preset = json.loads(SHIPPED.read_text())
    del preset["adaptive"]
    (tmp_path / "mine.json").write_text(json.dumps(preset))
    with pytest.raises(hp.ReadError, match="lacks adaptive"):
        hp.HDRPlus.from_preset(tmp_path / "mine.json")


def test_a_network_that_has_diverged_is_not_saved(tmp_path):
    model = hp.HDRPlus.from_preset("deep")
    model.network.weigher.last.bias.data.fill_(torch.nan)
    with pytest.raises(hp.WriteError, match=f"{BIAS} is not finite"):
        model.save_preset(tmp_path / "mine.json")
    assert not list(tmp_path.iterdir())
