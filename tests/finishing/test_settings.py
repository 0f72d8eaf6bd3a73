"""Stored settings, and what is refused."""

import json
import math
from dataclasses import replace

import pytest
import torch

import torch_hdrplus as hp
from tests.support.scenes import NEUTRAL, generator, scene
from torch_hdrplus.finishing.settings import LOOK, STAGES

PLANES = scene(12, 16)[[0, 1, 1, 2]]


@pytest.mark.parametrize("spread", [0.3, 1000])
@pytest.mark.parametrize("seed", range(3))
def test_trained_settings_stay_usable_and_survive_json(spread, seed):
    finisher, random = hp.Finisher(dither=False), generator(seed)
    with torch.no_grad():
        for parameter in finisher.parameters():
            parameter += spread * torch.randn((), generator=random)
    loaded = hp.Finisher.from_settings(json.loads(json.dumps(finisher.settings(), allow_nan=False)))
    assert loaded.settings() == finisher.settings()
    picture = loaded(PLANES, NEUTRAL)
    assert torch.equal(picture, finisher(PLANES, NEUTRAL))
    assert 0 <= picture.min() <= picture.max() <= 1


def test_settings_read_as_they_were_typed_and_the_rest_are_defaults():
    settings = hp.Finisher.from_settings({"sharpen": {"fine": 0.3}, "hue": False}).settings()
    expected = hp.Finisher().settings()
    expected["sharpen"]["fine"], expected["hue"]["enabled"] = 0.3, False
    assert settings == expected
    assert list(settings) == ["version", *STAGES]


def test_look_switches_off_the_stages_of_taste_but_for_those_named():
    settings = hp.Finisher(look=False, sharpen=True).settings()
    assert {name for name in STAGES if not settings[name]["enabled"]} == LOOK - {"sharpen"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ([], "mapping"),
        ({"version": 2}, "version 2"),
        ({"sharpening": True}, "'sharpening' is not a finishing stage"),
        ({"look": False}, "'look' is not a finishing stage"),
        ({"sharpen": 1}, "sharpen must be"),
        ({"sharpen": {"amount": 1}}, "'amount' is not a setting of sharpen"),
        ({"sharpen": {"enabled": "no"}}, "sharpen.enabled"),
        *(
            ({"sharpen": {"fine": value}}, "sharpen.fine must be a number from 0 to 8")
            for value in (math.nan, math.inf, -1, 10**400, "1", None, True, [1])
        ),
    ],
)
def test_bad_settings_are_refused_by_name(settings, message):
    with pytest.raises(hp.ArgumentError, match=message):
        hp.Finisher.from_settings(settings)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pattern": None}, r"\(\.\.\., 3, H, W\)"),
        ({"pattern": ("RG", "GX")}, "pattern"),
        ({"pattern": ("RGG", "B")}, "pattern"),
        ({"colours": "RGGB"}, "colours"),
        ({"colours": "RGX", "pattern": ("RG", "GX")}, "need a colour_matrix"),
        ({"white_balance": (2, 1, 1, 2)}, "white_balance"),
        ({"white_balance": (2, 0, 1)}, "white_balance"),
        ({"colour_matrix": ((1, 0, 0),)}, "colour_matrix"),
        ({"shading": torch.ones(13, 17, 4)}, "shading"),
        ({"noise": torch.ones(3, 2)}, "noise"),
        ({"orientation": 0}, "orientation"),
        ({"saturation": math.nan}, "saturation"),
        ({"frame_count": 0}, "frame_count"),
        ({"crop": (4, 4, 24, 8)}, "crop"),
        ({"size": (100, 100)}, "overview"),
    ],
)
def test_metadata_that_does_not_fit_is_refused(change, message):
    with pytest.raises(hp.ArgumentError, match=message):
        hp.Finisher()(PLANES, replace(NEUTRAL, **change))


@pytest.mark.parametrize("planes", [PLANES[0], PLANES[:, :0], PLANES.long(), PLANES.numpy()])
def test_what_is_not_planes_is_refused(planes):
    with pytest.raises(hp.ArgumentError, match="merged must be"):
        hp.Finisher()(planes, NEUTRAL)


def test_a_part_must_lie_in_its_overview():
    finisher = hp.Finisher()
    with pytest.raises(hp.ArgumentError, match="not within"):
        finisher(PLANES, NEUTRAL, overview=finisher.overview(PLANES, NEUTRAL), origin=(1, 0))
    with pytest.raises(hp.ArgumentError, match="needs the overview"):
        finisher(PLANES, NEUTRAL, origin=(1, 0))
