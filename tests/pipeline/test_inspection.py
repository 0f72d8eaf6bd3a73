"""Crops and overlays of one burst, against the whole pipeline and against known answers."""

import numpy as np
import pytest
import torch

from tests.support import field
from tests.support.burst_files import pixels_of
from tests.support.camera import XTRANS, expose, write_camera_file
from tests.support.commands import hdrplus
from tests.support.hard_scenes import write_jpeg_burst
from torch_hdrplus.core.geometry import Box
from torch_hdrplus.io.folders.bursts import find_sources
from torch_hdrplus.pipeline.choices import Change
from torch_hdrplus.pipeline.inspection import Inspector
from torch_hdrplus.pipeline.overlays import Kind, Overlay
from torch_hdrplus.pipeline.recipe import Recipe

NOISE, SIZE = field.phone_noise(800), (448, 576)


def inspect(folder):
    return Inspector(find_sources([folder])[0][0], {"reference": 0}, torch.device("cpu"))


def write_bayer(folder, pictures=None, **tags):
    pictures = field.views(field.photo(size=SIZE), 3) if pictures is None else pictures
    return field.write(folder, field.expose(field.mosaics(pictures), NOISE), NOISE, **tags)


def write_turned(folder):
    write_bayer(folder, Orientation=6, DefaultCropOrigin=(10, 6), DefaultCropSize=(551, 431))


def write_xtrans(folder):
    for index, view in enumerate(field.views(field.photo(size=(450, 576)), 3)):
        numbers = expose(view, XTRANS, NOISE, index)
        write_camera_file(folder / f"{index}.dng", numbers, XTRANS, NoiseProfile=NOISE)


def write_wide_bracket(folder):
    clean, gains = field.mosaics(field.views(field.room(SIZE), 3)), np.array([1, 8, 64])
    numbers = field.expose(clean * gains[:, None, None], (1e-4, 4e-8), levels=field.LARGE_SENSOR)
    field.write(folder, numbers, (1e-4, 4e-8), field.LARGE_SENSOR, gains / 1000)


DARKER = Change("contrast", "amount", 0.6), Change("chroma_denoise", "enabled", False)


@pytest.mark.parametrize(
    "write, recipe",
    [
        (write_bayer, Recipe(tau=20, spatial=0.3)),
        (write_turned, Recipe("paper", slopes=(3, 0.5), exposure=-0.5, changes=DARKER)),
        (write_bayer, Recipe("deep")),
        (write_xtrans, Recipe()),
        (write_wide_bracket, Recipe(tau=200)),
        (lambda folder: write_jpeg_burst(folder, 800, 92, side=320, frames=3), Recipe()),
    ],
)
def test_a_crop_is_that_place_in_the_commands_picture(tmp_path, write, recipe):
    (folder := tmp_path / "burst").mkdir()
    write(folder)
    flags = ["--reference=0", "--device=cpu", *recipe.flags()]
    assert hdrplus("process", folder, "-o", tmp_path / "a.png", *flags).exit_code == 0
    saved = torch.from_numpy(pixels_of(tmp_path / "a.png").copy()).permute(2, 0, 1)
    inspector, (rows, columns) = inspect(folder), saved.shape[1:]
    assert inspector.size == (rows, columns)
    boxes = Box(rows // 2 - 15, columns // 2 - 21, 37, 50), Box(rows - 30, 0, 30, 41)

    def errors():
        pairs = [(inspector.crop(recipe, box), box.of(saved)) for box in boxes]
        return torch.cat([(crop * 255 - place).abs().flatten() for crop, place in pairs])

    # As when a slider has just moved: only another recipe's whole is there.
    inspector.whole(Recipe(recipe.preset, tau=50), 64, None, lambda _: None)
    early = errors()
    inspector.whole(recipe, 64, None, lambda _: None)
    # In steps of the file, whose rounding is half of one.
    assert early.max() < 1
    assert errors().max() < 0.52


def test_before_is_the_reference_or_another_preset_in_the_same_look(tmp_path):
    inspector, box = inspect(write_bayer(tmp_path)), Box(200, 260, 60, 80)
    bright = Recipe(exposure=1, changes=DARKER)
    after, reference = inspector.crop(bright, box), inspector.crop_before(bright, box, None)
    assert abs(reference.mean() - after.mean()) < 0.02
    assert reference.diff().std() > 1.5 * after.diff().std()
    paper = inspector.crop(Recipe("paper", exposure=1, changes=DARKER), box)
    assert torch.equal(inspector.crop_before(bright, box, "paper"), paper)


def read_off(inspector, overlay, box, recipe=None):
    """The colour at the middle of `box`, without the grey beneath, and the overlay's key."""
    recipe = recipe or Recipe()
    colour = inspector.crop(recipe, box, overlay).mean((1, 2))
    return (colour - colour.mean()) / 0.7, inspector.key(recipe, overlay)


def value_shown(*arguments):
    colour, key = read_off(*arguments)
    nearest = (key.colours - key.colours.mean(0) - colour[:, None]).norm(dim=0).argmin()
    return key.top * int(nearest) / (key.colours.shape[1] - 1)


def test_the_overlays_show_where_a_frame_did_not_match(tmp_path):
    pictures = field.views(field.photo(size=SIZE), 4, shake=0)
    pictures[1:, :160, :160] = 0.6
    inspector = inspect(write_bayer(tmp_path, pictures, Orientation=3))
    hidden, still = Box(380, 500, 24, 24), Box(100, 100, 24, 24)
    share, noise = Overlay(Kind.share), Overlay(Kind.noise)
    assert value_shown(inspector, share, hidden) <= 0.25
    assert value_shown(inspector, share, still) == pytest.approx(0.75, abs=0.13)
    assert value_shown(inspector, Overlay(Kind.share, 2), still) == pytest.approx(0.25, abs=0.07)
    unfiltered = Recipe(spatial=0)
    assert value_shown(inspector, noise, hidden, unfiltered) >= 0.75
    assert value_shown(inspector, noise, still, unfiltered) == pytest.approx(0.5, abs=0.13)


@pytest.mark.parametrize("orientation, hour", [(1, 0), (6, 3), (2, 6), (8, 9)])
def test_motion_has_the_keys_colour_for_its_direction_on_the_page(tmp_path, orientation, hour):
    scene = field.photo("astronaut", (192, 256))
    to_the_right = np.stack([scene[:192, 8:264], scene[:192, :256]])
    inspector = inspect(write_bayer(tmp_path, to_the_right, Orientation=orientation))
    colour, key = read_off(inspector, Overlay(Kind.motion, 1), Box(80, 80, 32, 32))
    assert key.top in (8, 9)
    assert (key.colours - key.colours.mean(0) - colour[:, None]).norm(dim=0).argmin() % 12 == hour


@pytest.mark.parametrize("scale", [1, 2])
def test_a_crop_in_full_colour_is_that_place_in_the_commands_picture(tmp_path, scale):
    write_turned(folder := tmp_path / "burst")
    recipe, box, inspector = Recipe(tau=60, scale=scale), Box(101, 77, 37, 50), inspect(folder)
    hdrplus("process", folder, "-o", tmp_path / "a.png", "--reference=0", *recipe.flags())
    saved = torch.from_numpy(pixels_of(tmp_path / "a.png").copy()).permute(2, 0, 1)
    crop, before = inspector.crop(recipe, box), inspector.crop_before(recipe, box, "adaptive")
    assert (crop * 255 - box.in_pixels(scale, scale).of(saved)).abs().max() < 0.52
    assert (crop - before).abs().mean() < 0.02
    assert inspector.crop(recipe, box, Overlay(Kind.noise, None)).shape == crop.shape
