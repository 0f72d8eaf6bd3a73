"""Bursts whose frames were not exposed alike."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import torch_hdrplus as hp
from tests.support.camera import expose, scene, write_camera_file

NOISE = (1e-3, 1e-5)


def write_frames(folder, gains, tags, clip=1023, shake=2):
    for index, (gain, each) in enumerate(zip(gains, tags, strict=True)):
        light = scene(224, 288)[shake * index :, shake * (index % 2) :][:192, :256]
        write_camera_file(
            folder / f"{index}.dng",
            expose(gain * light, noise=NOISE, seed=index, clip=clip),
            exif=each,
        )
    return folder


def times(*seconds):
    return [{"ExposureTime": each, "ISO": 100} for each in seconds]


def test_longer_exposures_are_scaled_to_the_shortest(tmp_path):
    burst = hp.read_burst(
        write_frames(tmp_path, [4, 1, 1, 16], times(0.04, 0.01, 0.01, 0.16), shake=0)
    )
    assert burst.reference in (1, 2)
    assert_allclose(
        torch.stack(burst.bracket), [[1 / 4, 1, 1, 1 / 16]] * 2 + [[1 / 16, 1, 1, 1 / 256]]
    )
    assert_allclose(
        burst.frames[..., :24].mean((1, 2, 3)), burst.frames[1, ..., :24].mean(), rtol=0.01
    )
    assert burst.frames[0].max() == burst.bracket.white[0]


def test_a_named_reference_may_be_the_long_one(tmp_path):
    burst = hp.read_burst(write_frames(tmp_path, [4, 1], times(0.04, 0.01)), reference=0)
    assert_allclose(torch.stack(burst.bracket), [[1, 4], [1, 4], [1, 16]])
    assert burst.frames[0].max() == 1 and burst.frames[1].max() > 1.4


def test_iso_and_aperture_count(tmp_path):
    tags = [
        {"ExposureTime": 0.01, "ISO": iso, "FNumber": stop}
        for iso, stop in [(100, 4), (400, 4), (100, 2)]
    ]
    bracket = hp.read_burst(write_frames(tmp_path, [1, 4, 4], tags)).bracket
    # More gain adds no light, so it leaves the noise as it was.
    assert_allclose(torch.stack(bracket), [[1, 1 / 4, 1 / 4], [1, 1, 1 / 4], [1, 1, 1 / 16]])


def test_each_frames_own_profile_gives_its_noise(tmp_path):
    for index, (gain, iso, profile) in enumerate(
        [(1, 100, [1e-3, 1e-5]), (2, 200, [2e-3, 1.2e-5])]
    ):
        write_camera_file(
            tmp_path / f"{index}.dng",
            expose(gain * scene()),
            ISO=iso,
            ExposureTime=0.01,
            NoiseProfile=profile,
        )
    assert_allclose(torch.stack(hp.read_burst(tmp_path).bracket)[:, 1], [0.5, 1, 0.3], rtol=1e-5)


@pytest.mark.parametrize("tags", [None, {"ExposureTime": 0, "ISO": 0}])
def test_without_tags_the_pixels_are_measured(tmp_path, tags):
    gains = [0.25, 0.25, 1, 1, 6]
    burst = hp.read_burst(write_frames(tmp_path, gains, [tags] * 5))
    assert_allclose(0.25 / burst.bracket.white, gains, rtol=0.06)
    assert burst.bracket.white[:2].tolist() == [1, 1] and burst.reference < 2


def test_rounded_shutter_speeds_are_corrected_quietly(tmp_path):
    burst = hp.read_burst(write_frames(tmp_path, [1, 4 * 64 / 60], times(1 / 60, 1 / 15), shake=0))
    assert 1 / burst.bracket.white[1] == pytest.approx(4 * 64 / 60, rel=0.01)


@pytest.mark.parametrize("gain, seconds", [(3, 0.01), (1, 0.04)])
def test_pixels_overrule_wrong_tags_with_a_warning(tmp_path, gain, seconds):
    write_frames(tmp_path, [1, gain], times(0.01, seconds), shake=0)
    with pytest.warns(hp.HDRPlusWarning, match="the pixels are trusted"):
        bracket = hp.read_burst(tmp_path).bracket
    assert (1 if bracket is None else 1 / bracket.white[1]) == pytest.approx(gain, rel=0.01)


@pytest.mark.parametrize("tags", [None, times(0.01)[0]])
def test_shake_an_intruder_or_another_scene_is_not_a_bracket(tmp_path, tags):
    write_frames(tmp_path, [1] * 3, [tags] * 3, shake=4)
    intruder = scene()
    intruder[40:150, 30:130] = 0.7
    for name, light in (("3", intruder), ("4", 0.4 * scene()[::-1, ::-1]), ("5", 0 * scene())):
        write_camera_file(tmp_path / f"{name}.dng", expose(light, noise=NOISE), exif=tags)
    assert hp.read_burst(tmp_path).bracket is None


def test_early_clipping_is_found_in_the_long_frame(tmp_path):
    burst = hp.read_burst(write_frames(tmp_path, [1, 8], times(0.01, 0.08), clip=900, shake=0))
    assert_allclose(burst.bracket.white, np.array([1, 1 / 8]) * 836 / 959, rtol=1e-6)


@pytest.mark.parametrize("preset", ["paper", "adaptive"])
def test_a_bracket_merges_with_cleaner_shadows_and_intact_highlights(tmp_path, preset):
    burst = hp.read_burst(
        write_frames(tmp_path, [1, 1, 8, 8], times(0.01, 0.01, 0.08, 0.08), shake=0)
    )
    truth = hp.read_burst(
        write_camera_file(tmp_path / "truth.dng", expose(scene(224, 288)[:192, :256]))
    ).frames[0]
    model = hp.HDRPlus.from_preset(preset)
    with torch.no_grad():
        short = model(burst.frames[:2], burst.noise, burst.reference) - truth
        mixed = model(burst.frames, burst.noise, burst.reference, bracket=burst.bracket) - truth
    shadows, highlights = truth < 0.03, truth > 0.2
    assert mixed[shadows].std() < 0.8 * short[shadows].std()
    assert mixed[highlights].mean().abs() < 2e-3


def test_drifting_exposure_leaves_the_reference_to_sharpness(tmp_path):
    stripes = np.indices((192, 256, 3))[1] // 4 % 2 - 0.5
    for index, (gain, contrast) in enumerate([(1, 0.2), (1.05, 0.21), (1.15, 0.2)]):
        pixels = expose(gain * scene() * (1 + contrast * stripes))
        write_camera_file(tmp_path / f"{index}.dng", pixels, exif=times(gain / 100)[0])
    assert hp.read_burst(tmp_path).reference == 1


@pytest.mark.parametrize(
    "gains, noise, worth",
    [([1] * 3, NOISE, 3), ([1, 4], (1e-3, 0), 5), ([1, 4], (0, 1e-5), 17), ([1, 4], (0, 0), 2)],
)
def test_the_metadata_says_what_the_merge_is_worth(tmp_path, gains, noise, worth):
    write_frames(tmp_path, gains, times(*np.divide(gains, 100)), shake=0)
    assert hp.read_burst(tmp_path, noise=noise).metadata.frame_count == pytest.approx(worth)
