"""Hard scenes through the command, each against its right result."""

import cv2
import numpy as np
import pytest
import torch
from PIL import Image

import torch_hdrplus as hp
from tests.support import field
from tests.support.bursts import psnr
from tests.support.commands import hdrplus
from tests.support.field import GREY, SIZE, expose, mosaics, photo, planes, views
from torch_hdrplus.sensor.repair.cut_noise import cut_noise

DARK_NOISE = (1.3e-3, 4e-5)


def process(burst, name, *flags):
    """The result, as planes or as 8-bit RGB, and what the command printed."""
    path = burst.parent / name
    result = hdrplus("process", burst, "-o", path, *flags)
    assert result.exit_code == 0
    if path.suffix == ".dng":
        return hp.read_burst(path).frames[0], result.output
    return cv2.imread(str(path))[..., ::-1].astype(float), result.output


@pytest.mark.parametrize("level, shake", [(0.03, 6), (0.1, 0)])
def test_noise_that_was_cut_off_at_black(tmp_path, level, shake):
    clean, results = mosaics(views(photo("astronaut") * level, 8, shake)), []
    for black in (0, 256):
        numbers = expose(clean, DARK_NOISE, levels=(black, 4095))
        burst = field.write(tmp_path / str(black), numbers, DARK_NOISE, (black, 4095))
        merged, text = process(burst, "a.dng", "--reference", 0)
        assert ("cut off at black" in text) == (black == 0) and "warning" not in text
        results.append(merged)
    (cut, control), truth = results, planes(clean[0])
    assert psnr(cut, truth) > psnr(control, truth) - 1
    assert (cut.mean((1, 2)) / truth.mean((1, 2)) - 1).abs().max() < 0.07
    assert "cut its noise off" in process(tmp_path / "0", "b.dng", "--no-repair")[1]


@pytest.mark.parametrize("kind", ["border", "drawing", "bright", "rounding"])
def test_other_zeros_are_no_cut_noise(kind):
    clean, noise = mosaics(views(photo() + 0.1, 1)), DARK_NOISE
    if kind == "rounding":
        clean, noise = 0 * clean + 1e-4, (0, 1e-8)
    frame = field.linear(expose(clean, noise, levels=(0, 4095)), (0, 4095))[0]
    y, x = np.indices(frame.shape[1:])
    blank = {"border": x < 43, "drawing": (y % 11 < 3) | (x % 17 < 3)}.get(kind, x < 0)
    assert cut_noise(frame * torch.from_numpy(~blank)) is None


def write_jpeg_bracket(folder, gains):
    scene, rng = photo("astronaut") / GREY * 0.4, np.random.default_rng(0)
    scene[:120, 280:] *= 10
    folder.mkdir()
    for index, (view, gain) in enumerate(zip(views(scene, len(gains)), gains, strict=True)):
        light = view * gain + np.sqrt(4e-4 * view * gain + 2e-6) * rng.standard_normal(view.shape)
        x, exif = light.clip(0, 1) ** (1 / 2.2), Image.Exif()
        exif.get_ifd(34665).update({33434: gain / 100, 34855: 100})
        picture = Image.fromarray(np.rint(255 * (x + 3 * x**2 - 2 * x**3) / 2).astype(np.uint8))
        picture.save(folder / f"{index}.jpg", quality=95, exif=exif)
    return folder


@pytest.mark.parametrize("gains", [(1, 0.25, 4), (1, 0.5, 2, 0.25, 4)])
def test_a_bracket_of_jpegs_is_as_bright_as_its_middle(tmp_path, gains):
    burst, room, window = write_jpeg_bracket(tmp_path / "in", gains), np.s_[128:], np.s_[:70, 270:]
    picture, text = process(burst, "a.png")
    middle = cv2.imread(str(burst / "0.jpg"))
    assert 0.98 < picture[room].mean() / middle[room].mean() < 1.25 and "their tags" not in text
    assert (picture[window] > 253).mean() < 0.2 * (middle[window] > 253).mean()
    process(burst, "a.dng")
    assert np.abs(process(tmp_path / "a.dng", "b.png")[0] - picture).mean() < 0.5


def test_jpegs_of_one_exposure_keep_their_brightness(tmp_path):
    burst = write_jpeg_bracket(tmp_path / "in", (1, 1, 1))
    picture, _ = process(burst, "a.png", "--reference", 0)
    assert abs(picture.mean() - cv2.imread(str(burst / "0.jpg")).mean()) < 0.5


@pytest.mark.parametrize("rows, upright", [(32, False), (100, False), (100, True), (400, False)])
def test_the_tones_of_a_strip_keep_their_order(tmp_path, rows, upright):
    view = np.ones((rows, 1, 1)) * (0.9 * 0.5 ** (np.arange(896) // 90))[:, None] * GREY
    view = view.swapaxes(0, 1) if upright else view
    numbers = expose(mosaics(np.stack([view] * 2)), (1e-5, 1e-9), levels=field.LARGE_SENSOR)
    burst = field.write(tmp_path / "in", numbers, (1e-5, 1e-9), field.LARGE_SENSOR)
    profile = process(burst, "a.png")[0][..., 1].mean(int(upright))
    bars = np.array([profile[start + 8 : start + 82] for start in range(0, 896, 90)])
    assert (bars.min(1)[:-1] > bars.max(1)[1:]).all() and np.ptp(bars, axis=1).max() < 16


@pytest.mark.parametrize("colour", [(0.01, 0.22, 1), (1, 0.15, 0.01)], ids=["blue", "red"])
def test_a_saturated_light_keeps_its_texture(tmp_path, colour):
    level = np.linspace(0.02, 0.8, SIZE[1])[:, None] * np.ones((SIZE[0], 1, 1))
    noise, matrix = (1e-5, 1e-8), np.array([[72, -17, -9], [-50, 130, 22], [-12, 27, 55]]) / 100
    numbers = expose(mosaics(np.stack([level * colour] * 2)), noise)
    burst = field.write(tmp_path / "in", numbers, noise, ColorMatrix1=matrix)

    def flat_share(*flags):
        steps = np.diff(process(burst, "a.png", *flags)[0].mean(0)[::16], axis=0)
        return (np.abs(steps).max(1) < 1).mean()

    assert flat_share() < 0.05 and flat_share("--set", "colour_matrix.compress=off") > 0.15


def test_stored_looks_clip_as_they_did(tmp_path):
    on = hp.Finisher(colour_matrix={"compress": True})
    assert "compress" not in hp.Finisher().settings()["colour_matrix"]
    assert hp.Finisher.from_settings(on.settings()).colour_matrix.compress
    (loaded := hp.Finisher()).load_state_dict(on.state_dict())
    assert loaded.colour_matrix.compress and not loaded.auto_gain.scenes
    muted = planes(mosaics(views(photo(), 1)))[0]
    assert (on(muted, field.METADATA) - hp.Finisher()(muted, field.METADATA)).abs().max() < 0.004


@pytest.mark.parametrize("preset", ["adaptive", "paper"])
def test_no_search_and_full_trust_give_the_plain_mean(tmp_path, preset):
    pictures, rng = views(photo(), 8, 0), np.random.default_rng(6)
    for picture in pictures:
        waves = cv2.GaussianBlur(rng.standard_normal((128, SIZE[1])), (0, 0), 8, sigmaY=2)
        picture[128:] = 0.1 * np.exp(0.5 * waves / waves.std())[..., None] * GREY
    noise = field.phone_noise(200)
    numbers = expose(mosaics(pictures), noise)
    flags = "--search-range", 0, "--tau", "inf", "--preset", preset
    burst, mean = field.write(tmp_path / "in", numbers, noise), field.linear(numbers).mean(0)
    assert psnr(process(burst, "a.dng", *flags)[0], mean) > 50
    assert (process(burst, "a.dng", *flags, "--spatial", 0)[0] - mean).abs().max() < 1e-4
