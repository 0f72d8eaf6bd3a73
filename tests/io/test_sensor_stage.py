"""Dark frames, the black level, repairs and the reference, from files."""

import numpy as np
import pytest

import torch_hdrplus as hp
from tests.support import field
from tests.support.bursts import psnr
from tests.support.commands import hdrplus
from tests.support.field import SIZE, expose, mosaics, photo, planes, views, write
from torch_hdrplus.core.block_means import block_means

NOISE = field.phone_noise(800)
MODEL = hp.HDRPlus.from_preset("adaptive").requires_grad_(False)


def score(burst, clean):
    return psnr(MODEL(burst.frames, burst.noise, burst.reference), planes(clean[burst.reference]))


def darks(folder, count, offset=0, size=SIZE, **tags):
    return write(folder, expose(np.zeros((count, *size)), NOISE, offset, seed=9), NOISE, **tags)


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    """A burst from a warm sensor, beside its darks."""
    root = tmp_path_factory.mktemp("warm")
    offset = field.pattern(pixels=0.009) + field.hot_pixels()
    write(root / "burst", expose(mosaics(views(photo() / 4, 3)), NOISE, offset), NOISE)
    darks(root / "darks", 4, offset)
    return root


@pytest.mark.parametrize("shake, count", [(6, 8), (6, 1), (0, 16)])
def test_darks_bring_the_merge_within_two_decibels(tmp_path, shake, count):
    glow = 0.03 * np.exp(-np.hypot(*np.indices(SIZE)) / 60)
    offset = field.pattern(pixels=0.009, columns=0.004) + field.hot_pixels(high=1.2) + glow
    clean = mosaics(views(photo() / 4, 8, shake))
    control = hp.read_burst(write(tmp_path / "control", expose(clean, NOISE), NOISE))
    folder = write(tmp_path / "burst", expose(clean, NOISE, offset), NOISE)
    burst = hp.read_burst(folder, dark=darks(tmp_path / "darks", count, offset))
    assert len(burst.darks) == count
    assert score(burst, clean) > score(control, clean) - 2
    added = burst.noise[:, 1] - control.noise[:, 1]
    assert added.tolist() == pytest.approx([NOISE[1] / count] * 4, rel=0.35)


def test_darks_of_a_clean_sensor_do_no_harm(tmp_path):
    folder = write(tmp_path / "burst", expose(mosaics(views(photo() / 4, 2)), NOISE), NOISE)
    plain, burst = hp.read_burst(folder), hp.read_burst(folder, dark=darks(tmp_path / "darks", 2))
    assert (burst.frames - plain.frames).var() < 0.1 * NOISE[1] / 2


def test_a_bracket_takes_the_darks_of_each_exposure(tmp_path):
    times, offset = np.array([1, 4])[:, None, None], np.abs(field.pattern(pixels=0.01))
    clean = mosaics(views(photo() / 4, 2))
    seconds = [0.01, 0.04]
    folder = write(
        tmp_path / "a", expose(clean * times, NOISE, offset * times), NOISE, seconds=seconds
    )
    dark = darks(tmp_path / "darks", 4, np.tile(offset * times, (2, 1, 1)), seconds=seconds * 2)
    burst = hp.read_burst(folder, dark=dark)
    assert (burst.frames - planes(clean)).mean((1, 2, 3)).abs().max() < 5e-4
    assert burst.bracket.read.tolist() == pytest.approx([1, 1 / 16], rel=0.3)
    with pytest.raises(hp.ReadError, match=r"01\.dng is an exposure of 0\.04 s, but no dark frame"):
        hp.read_burst(folder, dark=dark / "00.dng")


@pytest.mark.parametrize(
    "options, message",
    [
        ({"size": (64, 96)}, "96 x 64 pixels, but 00.dng is of the size 384 x 256"),
        ({"Model": "Two"}, "from a Acme Two, but 00.dng is from a Acme One"),
        ({"iso": 3200}, "ISO 3200, but 00.dng is at ISO 800"),
        ({"seconds": 2}, "exposure of 2 s, but 00.dng is an exposure of 0.01 s"),
        ({"pattern": ("GR", "BG")}, "another colour filter"),
        ({"offset": mosaics(views(photo() / 4, 1))}, "is not dark"),
    ],
)
def test_wrong_darks_are_named(warm, tmp_path, options, message):
    with pytest.raises(hp.ReadError, match=f"dark frame .*wrong.00.dng .*{message}"):
        hp.read_burst(warm / "burst", dark=darks(tmp_path / "wrong", 1, **options))


def test_the_command_refuses_darks_that_are_missing_or_the_burst(warm, tmp_path):
    for dark, status, text in [("nowhere", 2, "no such"), ("burst", 1, "also a frame")]:
        result = hdrplus("process", warm / "burst", "-o", tmp_path / "a.dng", "--dark", warm / dark)
        assert result.exit_code == status and text in result.stderr
    target = warm / "darks" / "00.dng"
    before = target.read_bytes()
    assert hdrplus("process", warm / "burst", "-o", target, "--dark", warm / "darks").exit_code == 2
    assert target.read_bytes() == before


def test_the_summary_says_what_was_done_and_the_dng_gains(warm, tmp_path):
    def run(*flags):
        result = hdrplus("process", warm / "burst", "-o", tmp_path / "a.dng", *flags)
        return result.stdout, hp.read_burst(tmp_path / "a.dng").frames.max()

    text, peak = run()
    assert "hot or dead pixels, a fixed pattern" in text and peak < 0.1
    text, peak = run("--no-repair")
    assert "repaired" not in text and peak > 0.5
    text, peak = run("--no-repair", "--dark", warm / "darks")
    assert "4 dark frames subtracted" in text and peak < 0.1
    assert hp.read_burst(warm / "burst").repairs == ()


def test_darks_among_the_bursts_are_not_merged_and_new_ones_redo_the_work(warm, tmp_path):
    command = ["process", warm, "-o", tmp_path, "--dark", warm / "darks"]
    assert "1 burst: 1 processed" in hdrplus(*command).stdout
    assert "skipped" in hdrplus(*command).stdout
    (warm / "darks" / "00.dng").touch()
    assert "1 processed" in hdrplus(*command).stdout


def test_lamp_bands_are_named_in_a_warning(tmp_path):
    banded = mosaics(views(photo(), 2)) * field.bands([0, 2], period=80)
    with pytest.warns(hp.HDRPlusWarning, match="flickering lamp laid bands"):
        hp.read_burst(write(tmp_path, expose(banded, NOISE), NOISE), repair=True)


@pytest.mark.parametrize("level, error", [(1, 48), (1, -16), (0.06, 3)])
def test_a_wrong_black_level_is_noticed_and_can_be_given(tmp_path, level, error):
    scene = photo("astronaut") * level
    scene[200:, :150] = 0
    clean = mosaics(views(scene))
    folder = write(tmp_path / "burst", expose(clean, NOISE, levels=(64 + error, 1023)), NOISE)
    with pytest.warns(hp.HDRPlusWarning, match="black level 64") as caught:
        hp.read_burst(folder)
    assert float(str(caught[0].message).split()[-1]) == pytest.approx(64 + error, abs=1.5)
    flags = ["--black-level", 64 + error, "--reference", 0]
    assert not hdrplus("process", folder, "-o", tmp_path / "a.dng", *flags).stderr
    miss = hp.read_burst(tmp_path / "a.dng").frames[0] - planes(clean[0])
    assert miss.mean((1, 2)).abs().max() < 3e-4


@pytest.mark.parametrize("haze", [field.GREY, [0.4, 1, 0.9], [1, 1, 0.3]])
def test_haze_is_no_wrong_black_level(tmp_path, haze):
    clean = mosaics(views(photo("astronaut") + 0.05 * np.float32(haze), 2))
    assert hp.read_burst(write(tmp_path, expose(clean, NOISE), NOISE)).frames.mean() > 0.05


@pytest.mark.parametrize("level", [-1, float("nan"), "64", 2000])
def test_an_impossible_black_level_is_refused(warm, level):
    with pytest.raises((hp.ArgumentError, hp.ReadError), match=r"black.level"):
        hp.read_burst(warm / "burst", black_level=level)


@pytest.mark.parametrize(
    "count, blurred, length, iso",
    [(8, range(3), 9, 1600), (5, range(4), 5, 200), (6, range(3), 15, 6400)],
)
def test_the_command_takes_a_later_frame_that_is_sharper(tmp_path, count, blurred, length, iso):
    noise = field.phone_noise(iso)
    clean = mosaics(field.blurred(views(photo("astronaut"), count), blurred, length))
    folder = write(tmp_path / "burst", expose(clean, noise), noise)
    text = hdrplus("process", folder, "-o", tmp_path / "a.dng").stdout
    assert int(text.split("reference ")[1].split()[0]) not in blurred
    assert hp.read_burst(folder).reference < 3


@pytest.mark.parametrize("noisy", [1, 4])
def test_noise_does_not_pass_for_sharpness(tmp_path, noisy):
    clean = mosaics(field.blurred(views(photo("astronaut"), 5), [noisy], 3))
    numbers = expose(clean, NOISE)
    numbers[noisy] = expose(clean[noisy], field.phone_noise(3200))
    burst = hp.read_burst(write(tmp_path, numbers, NOISE), reference="sharpest")
    assert burst.reference in {0, 1, 2} - {noisy}


def test_what_enters_the_view_does_not_pass_for_sharpness(tmp_path):
    pictures = views(photo(), 5)
    pictures[4, :80, :80] = np.random.default_rng(0).random((20, 20, 1)).repeat(4, 0).repeat(4, 1)
    folder = write(tmp_path, expose(mosaics(pictures), NOISE), NOISE)
    assert hp.read_burst(folder, reference="sharpest").reference < 3


@pytest.mark.parametrize("share", [1e-4, 2e-3])
def test_hot_pixels_in_the_darks_leave_no_blotches(tmp_path, share):
    rng = np.random.default_rng(0)
    hot = (rng.random(SIZE) < share) * rng.uniform(0.3, 0.9, SIZE)
    folder = write(tmp_path / "burst", expose(np.full((8, *SIZE), 0.008), NOISE, hot), NOISE)

    def unevenness(**options):
        frames = hp.read_burst(folder, repair=True, **options).frames
        return block_means(frames.mean(0), 8, 8).std((1, 2)).mean()

    # The darks' own noise adds a few percent.
    assert unevenness(dark=darks(tmp_path / "darks", 8, hot)) < 1.1 * unevenness()


@pytest.mark.parametrize("crossed", [0, 1, 5])
@pytest.mark.parametrize("slope, light", [(0.4, 0.15), (-0.1, 0.4), (1.5, 0.4)])
def test_a_satellites_trail_does_not_pass_for_sharpness(tmp_path, crossed, slope, light):
    pictures, (rows, columns) = views(field.stars(count=100), 7, 1), np.indices(SIZE)
    trail = np.exp(-(((rows - 128 - slope * (columns - 190)) / 1.3) ** 2) / 2)
    pictures[crossed] += light * trail[..., None]
    folder = write(tmp_path, expose(mosaics(pictures), NOISE), NOISE)
    assert hp.read_burst(folder, reference="sharpest").reference != crossed


@pytest.mark.parametrize("name", ["rocket", "coffee"])
@pytest.mark.parametrize("length", [9, 21])
def test_the_one_sharp_frame_is_not_taken_for_a_trail(tmp_path, name, length):
    clean = mosaics(field.blurred(views(photo(name), 5), [0, 2, 3, 4], length))
    folder = write(tmp_path, expose(clean, NOISE), NOISE)
    assert hp.read_burst(folder, reference="sharpest").reference == 1
