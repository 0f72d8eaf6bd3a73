import json
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
import rawpy
import torch

import torch_hdrplus as hp
from tests.support.burst_files import (
    assert_one_error,
    example,
    gain,
    pixels_of,
    planes_of,
    save_burst,
    snapshot,
)
from tests.support.commands import hdrplus
from torch_hdrplus.io.writers.dng import write_camera_dng
from torch_hdrplus.learning import psnr, synthetic_burst
from torch_hdrplus.pipeline.choices import DEFAULT_PRESET
from torch_hdrplus.pipeline.diagnostics import motion_colours
from torch_hdrplus.pipeline.processor import Processor

# A step of a 16-bit DNG.
STEP = 2e-5


@pytest.fixture
def burst(tmp_path):
    return save_burst(tmp_path / "burst")


def process(*arguments):
    result = hdrplus("process", *arguments)
    assert result.exit_code == 0, result.output
    return result


def merged_by(model, folder, **reading):
    burst = hp.read_burst(folder, **reading)
    with torch.no_grad():
        return model(burst.frames, burst.noise, burst.reference).clamp(max=1), burst.metadata


def test_a_folder_gets_what_the_library_computes(burst, tmp_path):
    out = tmp_path / "new" / "out"
    result = process(burst, "-o", out, "--reference", 0, "--device", "cpu")
    assert sorted(snapshot(out)) == ["final.jpg", "merged.dng"]
    assert "4 frames of 128 x 96, reference 0" in result.stdout
    assert "noise profile" in result.stdout
    assert result.stderr == ""
    merged, metadata = merged_by(hp.HDRPlus.from_preset(DEFAULT_PRESET), burst, reference=0)
    torch.testing.assert_close(planes_of(out / "merged.dng"), merged, atol=STEP, rtol=0)
    assert gain(out / "merged.dng") > 3
    picture = torch.from_numpy(pixels_of(out / "final.jpg") / 255).permute(2, 0, 1)
    assert psnr(picture, hp.Finisher()(merged, metadata)) > 32


@pytest.mark.parametrize(
    ("name", "depth"), [("a.jpg", 1), ("a.JPEG", 1), ("a.png", 1), ("a.tif", 2), ("a.TIFF", 2)]
)
def test_the_suffix_chooses_one_picture(burst, tmp_path, name, depth):
    process(burst, "-o", tmp_path / "out" / name)
    assert list(snapshot(tmp_path / "out")) == [name]
    pixels = pixels_of(tmp_path / "out" / name)
    assert (pixels.shape, pixels.itemsize) == ((96, 128, 3), depth)


@pytest.mark.parametrize("name", ["2024.06.01", "shot.jpg/"])
def test_other_names_are_folders(burst, tmp_path, name):
    process(burst, "-o", f"{tmp_path}/{name}")
    assert sorted(snapshot(tmp_path / name)) == ["final.jpg", "merged.dng"]


def test_no_strength_returns_the_chosen_reference(burst, tmp_path):
    files = sorted(burst.iterdir(), reverse=True)
    process(*files, "-o", tmp_path / "a.dng", "--tau", 0, "--spatial", 0, "--reference", 1)
    torch.testing.assert_close(
        planes_of(tmp_path / "a.dng"), planes_of(files[1]), atol=STEP, rtol=0
    )


def test_merging_flags_reach_the_model(burst, tmp_path):
    flags = ["--tau", 20, "--spatial", 1, "--tile", 32, "--noise", "1e-3,1e-5", "--preset", "paper"]
    process(burst, "-o", tmp_path / "a.dng", *flags)
    model = hp.HDRPlus(20.0, 1.0, alignment=hp.AlignSettings(tiles=(32, 16, 16, 8)))
    merged, _ = merged_by(model, burst, noise=(1e-3, 1e-5))
    torch.testing.assert_close(planes_of(tmp_path / "a.dng"), merged, atol=STEP, rtol=0)


def test_a_wider_search_finds_a_large_shake(tmp_path):
    scene = synthetic_burst(
        size=(160, 360), frames=2, shake=0, roll=0, parallax=0, objects=0, seed=3
    )
    first, second = scene.burst.frames
    for index, planes in enumerate([first[..., 40:], second[..., :-40]]):
        write_camera_dng(tmp_path / "burst" / f"{index}.dng", planes, scene.burst.metadata)
    scores = []
    for flags in ([], ["--search-range", 60]):
        averaging = ["--preset", "paper", "--tau", "inf", "--reference", 0]
        process(tmp_path / "burst", "-o", tmp_path / "a.dng", *averaging, *flags)
        scores.append(psnr(planes_of(tmp_path / "a.dng")[..., :90], scene.target[..., 40:130]))
    assert scores[1] > psnr(first, scene.target) + 1.5 > scores[0] + 3


@pytest.mark.parametrize("side", [20, 100, 400, 1500])
@pytest.mark.parametrize("wanted", [50, 120])
def test_the_search_range_holds_at_any_size(side, wanted):
    processor = Processor(
        model=hp.HDRPlus.from_preset("adaptive"), finisher=None, search_range=wanted
    )
    settings = processor.alignment(torch.empty(2, 4, side, side))
    assert wanted <= settings.reach < wanted + 32
    assert settings.subpixel


@pytest.mark.parametrize("profile, iso, words", [(False, 100, "estimated"), (True, 100, "profile")])
def test_says_where_the_noise_came_from(tmp_path, profile, iso, words):
    burst = save_burst(tmp_path / "burst", profile=profile, iso=iso, size=(256, 256))
    assert words in process(burst, "-o", tmp_path / "a.dng").stdout
    assert "given" in process(burst, "-o", tmp_path / "a.dng", "--noise", "0,1e-4").stdout


def test_a_merged_dng_finishes_as_its_burst_did(burst, tmp_path):
    process(burst, "-o", tmp_path / "direct.png")
    process(burst, "-o", tmp_path / "merged.dng")
    process(tmp_path / "merged.dng", "-o", tmp_path / "later.png")
    direct, later = (pixels_of(tmp_path / name).astype(int) for name in ("direct.png", "later.png"))
    assert np.abs(direct - later).mean() < 0.5


def test_the_dng_states_the_noise_that_is_left(burst, tmp_path):
    process(burst, "-o", tmp_path / "a.dng")
    left, before = hp.read_burst(tmp_path / "a.dng").noise, hp.read_burst(burst).noise
    torch.testing.assert_close(left, before / 4, rtol=1e-4, atol=0)


def test_one_frame_is_denoised_only_on_request(burst, tmp_path):
    frame = burst / "payload_N000.dng"
    process(frame, "-o", tmp_path / "plain.dng")
    process(frame, "-o", tmp_path / "smooth.dng", "--preset", "paper", "--spatial", 1)
    torch.testing.assert_close(
        planes_of(tmp_path / "plain.dng"), planes_of(frame), atol=STEP, rtol=0
    )
    assert gain(tmp_path / "smooth.dng") > 1


def test_overrides_reach_the_dng(burst, tmp_path):
    flags = ["--pattern", "gbrg", "--white-balance", "3,1,1.25", "--white-level", 200]
    process(burst / "payload_N000.dng", "-o", tmp_path / "a.dng", *flags)
    with rawpy.imread(str(tmp_path / "a.dng")) as raw:
        assert bytes(raw.color_desc[i] for i in raw.raw_pattern.flat) == b"GBRG"
        assert raw.camera_whitebalance[:3] == pytest.approx([3, 1, 1.25], rel=1e-3)
        clipped = raw.raw_image_visible >= raw.white_level
    with rawpy.imread(str(burst / "payload_N000.dng")) as raw:
        assert clipped.any()
        assert np.array_equal(clipped, raw.raw_image_visible >= 200)


def test_minimal_finish_keeps_the_level_that_the_others_raise(tmp_path):
    metadata = replace(example().burst.metadata, white_balance=(1.0, 1.0, 1.0))
    write_camera_dng(tmp_path / "grey.dng", torch.full((4, 32, 32), 0.05), metadata)
    levels = {}
    for finish in ("minimal", "paper", "full"):
        process(tmp_path / "grey.dng", "-o", tmp_path / "a.png", "--finish", finish)
        levels[finish] = pixels_of(tmp_path / "a.png").mean()
    assert levels["minimal"] == pytest.approx(255 * (1.055 * 0.05 ** (1 / 2.4) - 0.055), abs=1)
    assert min(levels["paper"], levels["full"]) > levels["minimal"] + 10


def test_finishing_flags_change_the_presets_stored_look(burst, tmp_path):
    stored = hp.Finisher(colour_matrix={"saturation": 0.3}, sharpen={"fine": 3.0})
    hp.HDRPlus().save_preset(tmp_path / "look.json", finisher=stored)
    flags = ["--skip", "hue, dehaze", "--set", "sharpen.fine=0", "--exposure", -1]
    process(burst, "-o", tmp_path / "a.tif", "--preset", tmp_path / "look.json", *flags)
    expected = hp.Finisher(
        colour_matrix={"saturation": 0.3},
        sharpen={"fine": 0.0},
        tone_map={"gain": stored.settings()["tone_map"]["gain"] / 2},
        **dict.fromkeys(["hue", "dehaze", "dither"], False),
    )(*merged_by(hp.HDRPlus(), burst))
    picture = torch.from_numpy(pixels_of(tmp_path / "a.tif") / 65535).permute(2, 0, 1)
    assert psnr(picture, expected) > 60


def test_says_that_a_dng_is_not_finished(burst, tmp_path):
    assert "no effect" in process(burst, "-o", tmp_path / "a.dng", "--exposure", 1).stderr


def test_a_preset_may_be_saved_by_any_editor(burst, tmp_path):
    hp.HDRPlus(0.0, 0.0).save_preset(tmp_path / "none.json")
    text = json.dumps(json.loads((tmp_path / "none.json").read_text()), indent=4)
    (tmp_path / "none.json").write_text(text, encoding="utf-16", newline="\r\n")
    process(burst, "-o", tmp_path / "a.dng", "--preset", tmp_path / "none.json", "--reference", 0)
    assert abs(gain(tmp_path / "a.dng")) < 0.05


def test_diagnostics_show_each_frames_motion_and_the_gain(burst, tmp_path):
    for reference in (1, 2):
        process(burst, "-o", tmp_path / "a.png", "--diagnostics", "--reference", reference)
    folder = tmp_path / "a-diagnostics"
    assert sorted(snapshot(folder)) == ["comparison.png", *(f"motion-{k}.png" for k in (0, 1, 3))]
    comparison = pixels_of(folder / "comparison.png").astype(float)
    before, after = comparison[:, :128], comparison[:, -128:]
    assert np.array_equal(after, pixels_of(tmp_path / "a.png"))
    assert np.abs(np.diff(before, axis=0)).mean() > 1.2 * np.abs(np.diff(after, axis=0)).mean()


def test_motion_colours_follow_the_documented_wheel():
    rest, right, left, down = motion_colours(torch.tensor([[[0, 0], [0, 1], [0, -0.5], [3.0, 0]]]))[
        :, 0
    ].T
    torch.testing.assert_close(
        torch.stack([rest, right, left, down]),
        torch.tensor([[1, 1, 1], [1, 0, 0], [0.5, 1, 1], [0.5, 1, 0]]),
    )


def test_results_among_the_frames_are_not_read_back(burst):
    process(burst, "-o", burst, "--diagnostics")
    first = snapshot(burst)
    result = process(burst, "-o", burst, "--diagnostics")
    assert "4 frames" in result.stdout
    assert result.stderr == ""
    assert snapshot(burst) == first


def test_a_shells_star_gives_what_the_folder_gives(burst, tmp_path):
    process(burst, "-o", burst)
    shutil.copy(burst / "payload_N001.dng", burst / "payload_N001 copy.dng")
    for name in ("payload_N000.JPG", "payload_N000.dng.xmp", "Thumbs.db", "timing.txt"):
        (burst / name).write_text("not a frame")
    result = process(*sorted(burst.iterdir(), key=str), "-o", tmp_path / "a.dng")
    assert "4 frames" in result.stdout
    assert "not taken as frames: Thumbs.db, final.jpg" in result.stderr
    assert (tmp_path / "a.dng").read_bytes() == (burst / "merged.dng").read_bytes()
    assert "1 frame " in process(*burst.glob("*N000*"), "-o", tmp_path / "b.dng").stdout


def test_a_file_named_on_purpose_is_not_left_out(burst, tmp_path):
    (burst / "notes.txt").write_text("not a frame")
    files = burst / "payload_N000.dng", burst / "notes.txt"
    result = hdrplus("process", *files, "-o", tmp_path / "a.dng")
    assert_one_error(result, 1, "notes.txt: it is not a raw file, a JPEG")
    (burst / "payload_N003.dng").rename(burst / "payload_N003")
    assert "4 frames" in process(*burst.iterdir(), "-o", tmp_path / "a.dng").stdout


def test_a_burst_with_exports_beside_it_is_still_one_burst(burst, tmp_path):
    shutil.copytree(burst, burst / "backup")
    result = process(burst, "-o", tmp_path / "out")
    assert (tmp_path / "out" / "merged.dng").is_file()
    assert "backup" in result.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no such name")
def test_names_are_printed_as_text(tmp_path):
    burst = save_burst(tmp_path / "[bold]夜\x1b[31m")
    output = process(burst, "-o", tmp_path / "a.dng").stdout
    assert output.startswith("[bold]夜\\x1b[31m: 4 frames")


def test_a_real_burst_comes_out_cleaner_than_its_reference(data, tmp_path):
    process(data / "window", "-o", tmp_path, "--reference", 0)
    merged, single = planes_of(tmp_path / "merged.dng"), planes_of(data / "window/payload_N000.dng")
    wall = (..., slice(10, 60), slice(20, 200))
    assert merged[wall].diff().std() < 0.6 * single[wall].diff().std()
    torch.testing.assert_close(merged.mean((1, 2)), single.mean((1, 2)), rtol=0.01, atol=0)
    assert pixels_of(tmp_path / "final.jpg").shape == (1000, 1000, 3)


def test_real_jpegs_keep_their_look_and_say_so(data, tmp_path):
    files = sorted((data / "jpeg").iterdir())[:2]
    flags = ["--set", "contrast.amount=1", "--set", "white_balance.red=1"]
    result = process(*files, "-o", tmp_path / "a.png", "--reference", 0, *flags)
    assert "no effect on contrast:" in result.stderr
    assert np.abs(pixels_of(tmp_path / "a.png") - pixels_of(files[0]).astype(int)).mean() < 2
