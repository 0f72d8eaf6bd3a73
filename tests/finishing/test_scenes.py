"""The automatic gain on the moon, a night sky and a backlit subject."""

import io
from dataclasses import replace

import cv2
import pytest
import torch

import torch_hdrplus as hp
from tests.support import field
from tests.support.commands import hdrplus
from tests.support.field import expose, linear, mosaics, photo, views

NOISE = (1e-4, 2e-7)  # What a merge leaves.
METADATA = replace(field.METADATA, noise=torch.tensor(NOISE))
MOON = (1, slice(121, 135), slice(185, 199))


def shot(scene):
    return linear(
        expose(mosaics(views(scene, 1)), NOISE, levels=field.LARGE_SENSOR), field.LARGE_SENSOR
    )[0]


def finish(scene, scenes=True, **stages):
    finisher = hp.Finisher(auto_gain={"scenes": scenes}, **stages).requires_grad_(False)
    return 255 * finisher(shot(scene), METADATA)


@pytest.mark.parametrize("radius, level, sky", [(11, 0.4, 1e-4), (11, 0.06, 1e-3), (50, 0.6, 1e-4)])
def test_the_moon_keeps_its_markings(radius, level, sky):
    scene = field.moon(radius=radius, level=level, sky=sky)
    picture = finish(scene)
    assert 140 < picture[MOON].mean() < 230 and picture[MOON].std() > 7
    assert picture[:, :40].mean() < 30
    assert finish(scene, tone_map={"gain": 0.25})[MOON].mean() < picture[MOON].mean() - 50


def test_the_moon_above_a_landscape_leaves_it_visible():
    scene = field.moon(level=0.5, sky=0.002)
    scene[220:] = photo()[220:] * 0.06
    picture = finish(scene)
    assert picture[MOON].mean() < 240 and picture[MOON].std() > 3
    assert picture[:, 200:].mean() > 35


@pytest.mark.parametrize("sky, sigma, land", [(0.02, 1.1, 0), (0.004, 0.8, 0), (0.02, 1.1, 1)])
def test_night_stays_dark(sky, sigma, land):
    scene = field.stars(count=120, sigma=sigma, sky=sky)
    if land:
        scene[220:] = photo()[220:] * 0.05
    picture = finish(scene)[:, :180]
    assert 10 < picture.median() < 45 and picture.max() > 200
    assert finish(scene, scenes=False)[:, :180].median() > 70


@pytest.mark.parametrize(
    "level, sky, horizon", [(0.06, 0.9, 0.5), (0.1, 0.6, 0.8), (0.03, 0.7, 0.25)]
)
def test_a_backlit_subject_is_lifted_under_a_sky_with_a_tone(level, sky, horizon):
    picture, row = finish(field.backlit(level=level, sky=sky, horizon=horizon)), int(256 * horizon)
    assert picture[:, row + 10 :].mean() > 65
    assert 180 < picture[:, : row - 10].mean() < 247


@pytest.mark.parametrize("name", ["astronaut", "coffee", "chelsea", "wall"])
@pytest.mark.parametrize("level", [1, 0.1])
def test_other_scenes_are_finished_as_without(name, level):
    scene = level * (0 * photo() + 0.2 * field.GREY if name == "wall" else photo(name))
    assert (finish(scene) - finish(scene, scenes=False)).abs().max() < 0.01


def test_each_picture_of_a_batch_is_its_own_scene_and_has_gradients():
    scenes = [field.moon(), field.stars(), field.backlit(), 0 * photo()]
    batch = torch.stack([shot(scene)[:, 32:96, 64:128] for scene in scenes]).requires_grad_()
    finisher = hp.Finisher(auto_gain={"scenes": True}, dither=False)
    pictures = finisher(batch, METADATA)
    torch.testing.assert_close(pictures[2], finisher(batch[2], METADATA), atol=1e-3, rtol=0)
    pictures.mean().backward()
    assert batch.grad.isfinite().all() and finisher.auto_gain["key"].change.grad.isfinite()


def test_the_switch_is_stored_only_when_it_is_on():
    on = hp.Finisher(auto_gain={"scenes": True})
    assert "scenes" not in hp.Finisher().settings()["auto_gain"]
    assert hp.Finisher.from_settings(on.settings()).auto_gain.scenes
    torch.save(on.state_dict(), file := io.BytesIO())
    restored = hp.Finisher()
    restored.load_state_dict(torch.load(io.BytesIO(file.getvalue())))
    assert restored.settings() == on.settings()


def test_the_command_knows_scenes_unless_a_look_was_stored(tmp_path):
    burst = field.write(tmp_path / "burst", expose(mosaics(views(field.moon(), 2)), NOISE), NOISE)
    hp.HDRPlus().save_preset(tmp_path / "look.json", finisher=hp.Finisher())

    def moon(*flags):
        hdrplus("process", burst, "-o", tmp_path / "a.png", "--reference", 0, *flags)
        return cv2.imread(str(tmp_path / "a.png"))[MOON[1:]].mean()

    assert moon() < 230
    assert moon("--preset", tmp_path / "look.json") > 245
    assert moon("--set", "auto_gain.scenes=off") > 245
