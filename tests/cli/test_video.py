import shlex
import subprocess
from collections import Counter

import cv2
import numpy as np
import pytest
import torch

import torch_hdrplus as hp
from tests.support import bare, field
from tests.support.burst_files import assert_one_error, pixels_of, planes_of, snapshot
from tests.support.camera import tool
from tests.support.commands import hdrplus, torchrun
from torch_hdrplus.io import loading
from torch_hdrplus.io.clip import Clip, list_clip
from torch_hdrplus.learning import psnr
from torch_hdrplus.pipeline import video

COUNT, NOISE = 14, field.phone_noise(400)
MOVING = bare.clean(count=COUNT)


def write_clip(folder, clean, offset=0, **tags):
    return field.write(folder, field.expose(clean, NOISE, offset), NOISE, **tags)


def results(folder):
    return {name: data for name, data in snapshot(folder).items() if not name.startswith(".")}


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("clip"), MOVING)


@pytest.fixture(scope="module")
def pictures(clip, tmp_path_factory):
    out = tmp_path_factory.mktemp("pictures")
    assert hdrplus("video", clip, "-o", out, "--device", "cpu").exit_code == 0
    return results(out)


def test_each_result_is_as_good_as_the_burst_call_and_no_work_is_repeated(
    clip, tmp_path, monkeypatch
):
    decoded, pyramids = Counter(), []
    decode, pyramid = loading.decode, video.grey_pyramid
    monkeypatch.setattr(loading, "decode", lambda x, y: decoded.update([x.path]) or decode(x, y))
    monkeypatch.setattr(video, "grey_pyramid", lambda *given: pyramids.append(1) or pyramid(*given))
    assert hdrplus("video", clip, "-o", tmp_path, "--format", "dng", "--radius", 2).exit_code == 0
    assert list(decoded.values()) == pyramids == [1] * COUNT

    files, model = sorted(clip.iterdir()), hp.HDRPlus.from_preset("adaptive").requires_grad_(False)
    assert sorted(results(tmp_path)) == [path.name for path in files]
    for k, truth in enumerate(field.planes(MOVING)):
        burst = hp.read_burst(files[max(k - 2, 0) : k + 3], reference=min(k, 2))
        expected = psnr(model(burst.frames, burst.noise, burst.reference), truth)
        assert abs(psnr(planes_of(tmp_path / files[k].name), truth) - expected) < 0.1


def test_a_still_scene_does_not_flicker_though_the_white_balance_wanders_and_a_lamp_comes(tmp_path):
    clean = field.mosaics(field.views(field.photo(), 10, shake=0))
    clean[5:, :24, :48] = 0.9
    numbers = field.expose(clean, NOISE)
    for k, frame in enumerate(numbers):
        neutral = field.GREY * [1 + 0.1 * (k % 2), 1, 1]
        field.write(tmp_path / "one", [frame], None, AsShotNeutral=neutral)
        (tmp_path / "one/00.dng").rename(tmp_path / f"{k}.dng")
    assert hdrplus("video", tmp_path, "-o", tmp_path / "out", "--format", "png").exit_code == 0
    means = [pixels_of(path)[48:].mean((0, 1)) for path in (tmp_path / "out").glob("*.png")]
    assert len(means) == 10 and np.ptp(means, 0).max() < 0.5


def test_a_cut_leaves_no_ghost(tmp_path):
    clean = np.concatenate([bare.clean("astronaut"), bare.clean("coffee")])
    folder = write_clip(tmp_path / "in", clean)
    # The paper's merge lets more of a wrong frame through than the others do.
    flags = "--format", "dng", "--preset", "paper"
    assert hdrplus("video", folder, "-o", tmp_path / "out", *flags).exit_code == 0
    files = sorted(folder.iterdir())
    for k, shot in ((3, files[:4]), (4, files[4:])):
        burst = hp.read_burst(shot, reference=k % 4)
        alone = hp.HDRPlus()(burst.frames, burst.noise, burst.reference)
        assert psnr(planes_of(tmp_path / "out" / files[k].name), alone) > 70


def test_every_frame_gets_the_same_repairs_and_darks(tmp_path):
    hot = field.hot_pixels(bare.SIZE, share=1e-3, low=0.4)
    folder = write_clip(tmp_path / "in", MOVING, hot)
    darks = write_clip(tmp_path / "darks", 0 * MOVING[:3], hot)
    for reading, left in (({}, True), ({"repair": True}, False), ({"dark": darks}, False)):
        clip = Clip(list_clip(folder), 3, **reading)
        frames = torch.stack([clip.read(k).planes for k in range(COUNT)])
        excess = (frames - field.planes(MOVING))[:, field.planes(hot) > 0].median(1).values
        assert ((excess > 0.1) == left).all()


def test_a_change_of_exposure_is_merged_across(tmp_path):
    gains = np.float32([1, 1, 1, 2, 2, 2])
    clean = bare.clean(count=6) * gains[:, None, None]
    folder = write_clip(tmp_path / "in", clean, seconds=gains / 100)
    assert hdrplus("video", folder, "-o", tmp_path, "--format", "dng").exit_code == 0
    for k in (2, 3):
        burst = hp.read_burst(sorted(folder.iterdir())[max(k - 3, 0) : k + 4], reference=k)
        model, truth = hp.HDRPlus.from_preset("adaptive"), field.planes(clean[k])
        expected = psnr(model(burst.frames, burst.noise, k, bracket=burst.bracket), truth)
        assert abs(psnr(planes_of(tmp_path / f"0{k}.dng"), truth) - expected) < 0.1


def test_an_interrupted_run_goes_on(clip, pictures, tmp_path, monkeypatch):
    write, written = video.write_picture, []

    def interrupted(path, *given, **options):
        write(path, *given, **options)
        written.append(path)
        if len(written) == 10:
            raise KeyboardInterrupt

    monkeypatch.setattr(video, "write_picture", interrupted)
    command = "video", clip, "-o", tmp_path, "--device", "cpu"
    assert hdrplus(*command).exit_code == 130
    assert len(results(tmp_path)) == 9 and not list(tmp_path.glob("*.partial"))
    assert "Skipping 9 frames" in hdrplus(*command).stdout
    assert results(tmp_path) == pictures
    assert "Wrote 0 frames" in hdrplus(*command).stdout
    assert f"Wrote {COUNT} frames" in hdrplus(*command, "--radius", 0).stdout


def test_two_processes_give_what_one_gives(clip, pictures, tmp_path):
    run = torchrun("video", clip, "-o", tmp_path, "--device", "cpu")
    assert run.returncode == 0, run.stderr
    assert run.stderr.count("7 of 7 frames") == 2
    assert results(tmp_path) == pictures


def test_the_summarys_command_makes_a_film(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = bare.write_tiffs(tmp_path / "in", bare.numbers(MOVING[:4]), "it's $5 %d {}.tif", 8)
    result = hdrplus("video", folder, "-o", "my out", *bare.FLAGS)
    program, *arguments = shlex.split(result.stdout.partition("To make a film: ")[2])
    subprocess.run([tool(program), *arguments], check=True, capture_output=True)
    assert cv2.VideoCapture("film.mp4").get(cv2.CAP_PROP_FRAME_COUNT) == 4


def test_no_file_is_lost(clip, tmp_path):
    other = write_clip(tmp_path, MOVING[:2])
    before = snapshot(other), snapshot(clip)
    assert_one_error(hdrplus("video", clip, "-o", clip), 2, "among the frames")
    assert_one_error(hdrplus("video", clip, "-o", other, "--format", "dng"), 2, "00.dng")
    assert (snapshot(other), snapshot(clip)) == before


def test_inputs_that_are_no_clip(tmp_path):
    (tmp_path / "a.mp4").write_text("film")
    assert_one_error(hdrplus("video", tmp_path / "a.mp4", "-o", tmp_path / "out"), 2, "ffmpeg -i")
    folder = bare.write_tiffs(tmp_path / "in", bare.numbers(MOVING[:3]))
    bare.write_tiffs(folder, bare.numbers(MOVING[:1, 8:]), first=3)
    assert_one_error(hdrplus("video", folder, "-o", tmp_path / "out", *bare.FLAGS), 1, "frame3")


def test_steady_gives_the_parts_of_a_panorama_one_look(tmp_path):
    scene = np.tile(bare.clean(count=2, shake=0), 2) * np.float32(0.3)
    scene[:, :64, 230:] = 0.8
    for left, red in ((0, 1), (96, 1.2)):
        neutral = field.GREY * [red, 1, 1]
        write_clip(tmp_path / f"in/{left}", scene[..., left : left + 192], AsShotNeutral=neutral)
    differences = []
    for flags in ((), ("--steady",)):
        assert hdrplus("process", tmp_path / "in", "-o", tmp_path / "out", *flags).exit_code == 0
        first, second = (pixels_of(tmp_path / f"out/{left}/final.jpg") for left in (0, 96))
        differences.append(np.abs(first[:, 96:].mean((0, 1)) - second[:, :96].mean((0, 1))).max())
    assert differences[0] > 10 and differences[1] < 1


def test_results_of_another_clip_are_mentioned(tmp_path):
    clips = [write_clip(tmp_path / str(count), MOVING[:count]) for count in (3, 2)]
    first, second = (hdrplus("video", clip, "-o", tmp_path / "out").stderr for clip in clips)
    assert "warning" not in first
    assert "2 earlier results of other frames" in second and "not of this clip" in second
