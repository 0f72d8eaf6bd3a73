"""`process` on a folder of bursts."""

import errno
import os
import shutil
import threading

import pytest

import torch_hdrplus as hp
from tests.support.burst_files import assert_one_error, gain, pixels_of, save_burst, snapshot
from tests.support.commands import hdrplus, torchrun
from tests.support.links import link_or_skip
from torch_hdrplus.pipeline import batch, job
from torch_hdrplus.pipeline.processor import Processor

NAMES = ["day 2", "day 10", "night/a"]


@pytest.fixture
def bursts(tmp_path):
    for seed, name in enumerate(NAMES):
        save_burst(tmp_path / "bursts" / name, seed)
    return tmp_path / "bursts"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def processed(result):
    return [line.split(": ")[0].replace(os.sep, "/") for line in result.stdout.splitlines()[:-1]]


def results(folder):
    return {name: data for name, data in snapshot(folder).items() if name.endswith(("dng", "jpg"))}


def test_each_burst_gets_its_own_folder(bursts, out):
    for clutter in (".Trashes/1", "__MACOSX/day 2"):
        save_burst(bursts / clutter)
    (bursts / "README.txt").write_text("Three bursts")
    result = hdrplus("process", bursts, "-o", out, "--reference", 0)
    assert (result.exit_code, result.stderr) == (0, "")
    assert processed(result) == NAMES
    assert result.stdout.endswith("3 bursts: 3 processed\n")
    for seed, name in enumerate(NAMES):
        assert gain(out / name / "merged.dng", seed) > 2
        assert (out / name / "final.jpg").is_file()


def test_several_folders_keep_their_names_or_enough_of_their_paths(tmp_path, out):
    folders = [save_burst(tmp_path / name) for name in ("x/a", "y/b", "z/a")]
    (tmp_path / "README").write_text("A shell's * brings this along")
    assert processed(hdrplus("process", *folders[:2], tmp_path / "README", "-o", out)) == ["a", "b"]
    assert processed(hdrplus("process", *folders, "-o", out)) == ["x/a", "y/b", "z/a"]


def test_a_preview_at_the_top_does_not_hide_the_bursts(bursts, out):
    shutil.copy(bursts / "day 2" / "payload_N000.dng", bursts / "preview.dng")
    result = hdrplus("process", bursts, "-o", out)
    assert processed(result) == NAMES
    assert "left out" in result.stderr


def test_a_link_back_to_the_top_is_followed_once(bursts, out):
    link_or_skip(bursts / "night" / "all", bursts)
    assert processed(hdrplus("process", bursts, "-o", out)) == NAMES


def test_many_bursts_need_a_folder_and_no_loose_frames(bursts, out):
    assert_one_error(hdrplus("process", bursts, "-o", out / "a.jpg"), 2, "3 bursts")
    frame = bursts / "day 2" / "payload_N000.dng"
    assert_one_error(hdrplus("process", bursts / "day 10", frame, "-o", out), 2, frame)
    assert not out.exists()


@pytest.mark.parametrize("given", ["", "subset", "subset/bursts"])
def test_googles_layout_with_its_reference(tmp_path, out, given):
    root = tmp_path / "download" / "subset"
    save_burst(root / "bursts" / "0006")
    for year, reference in (("20161014", 1), ("20171023", 3)):
        theirs = root / f"results_{year}" / "0006"
        theirs.mkdir(parents=True)
        shutil.copy(root / "bursts" / "0006" / "payload_N000.dng", theirs / "merged.dng")
        (theirs / "reference_frame.txt").write_text(f"{reference}\n")
    result = hdrplus("process", tmp_path / "download" / given, "-o", out)
    assert processed(result) == ["0006" if given else "subset/0006"]
    assert "reference 3" in result.stdout
    (theirs / "reference_frame.txt").write_text("2")
    assert "reference 2" in hdrplus("process", tmp_path / "download" / given, "-o", out).stdout


@pytest.mark.parametrize("inside", ["../out", "out", "."])
def test_a_rerun_skips_what_is_finished(bursts, inside):
    hdrplus("process", bursts, "-o", bursts / inside)
    result = hdrplus("process", bursts, "-o", bursts / inside)
    assert (result.exit_code, result.output) == (0, "3 bursts: 3 skipped as already finished\n")


def test_a_rerun_redoes_what_has_changed(bursts, out):
    def redone(*flags):
        return processed(hdrplus("process", bursts, "-o", out, *flags))

    redone()
    (bursts / "day 2" / "payload_N003.dng").unlink()
    (bursts / "night/a/reference_frame.txt").write_text("1")
    assert redone() == ["day 2", "night/a"]
    save_burst(bursts / "day 10", seed=2)
    assert redone() == ["day 10"]
    (out / "day 2" / "final.jpg").unlink()
    (out / "day 10" / "merged.dng").write_text("damaged")
    (out / "night/a/.hdrplus.json").write_text("{")
    assert redone() == NAMES
    assert redone("--force") == NAMES


def test_a_rerun_redoes_other_settings(tmp_path, out):
    save_burst(tmp_path / "bursts" / "only")
    preset = tmp_path / "mine.json"

    def redone(flags=""):
        command = ["process", tmp_path / "bursts", "-o", out, "--preset", preset, *flags.split()]
        return processed(hdrplus(*command)) == ["only"]

    for tau in (10.0, 11.0):
        hp.HDRPlus(tau).save_preset(preset)
        assert redone()
    assert not redone("--device cpu")
    flags = ""
    for more in ("--tile 32", "--noise 1e-3,0", "--skip hue", "--quality 80", "--diagnostics"):
        flags += f" {more}"
        assert redone(flags), more


def test_a_bad_burst_is_reported_and_the_rest_are_done(bursts, out):
    (bursts / "day 10" / "payload_N001.dng").write_bytes(b"")
    result = hdrplus("process", bursts, "-o", out)
    assert_one_error(result, 1, "day 10", "payload_N001.dng")
    assert result.stdout.endswith("3 bursts: 2 processed, 1 failed (day 10)\n")
    assert sorted(path.name for path in out.iterdir()) == ["day 2", "night"]
    save_burst(bursts / "day 10", 1)
    assert processed(hdrplus("process", bursts, "-o", out)) == ["day 10"]


def test_a_folder_of_unreadable_pictures_is_named_with_the_way_out(bursts, out):
    (bursts / "phone").mkdir()
    (bursts / "phone" / "IMG_1.JXL").write_text("not decoded")
    result = hdrplus("process", bursts, "-o", out)
    assert processed(result) == NAMES
    assert "phone: .JXL pictures are not supported; export" in result.stderr


def test_a_full_disk_ends_the_run(bursts, out, monkeypatch):
    def fill(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(job, "write_dng", fill)
    result = hdrplus("process", bursts, "-o", out)
    assert_one_error(result, 1, "No space left")
    assert "2 not tried" in result.stdout


@pytest.mark.parametrize(("memory", "ahead"), [(10**9, 2), (10**5, 0)])
def test_decodes_ahead_if_memory_allows(bursts, out, monkeypatch, memory, ahead):
    threads, read = [], Processor.read

    def noted(processor, source):
        threads.append(threading.current_thread())
        return read(processor, source)

    monkeypatch.setattr(Processor, "read", noted)
    monkeypatch.setattr(batch, "available_memory", lambda: memory)
    assert processed(hdrplus("process", bursts, "-o", out)) == NAMES
    assert len(threads) == 3
    assert sum(thread is not threading.main_thread() for thread in threads) == ahead


def test_two_processes_give_what_one_gives(bursts, tmp_path):
    hdrplus("process", bursts, "-o", tmp_path / "one", "--device", "cpu")
    run = torchrun("process", bursts, "-o", tmp_path / "two", "--device", "cpu")
    assert run.returncode == 0, run.stderr
    assert sorted(
        line.split(": ")[0].replace(os.sep, "/") for line in run.stdout.splitlines()[:-1]
    ) == sorted(NAMES)
    assert run.stdout.endswith("3 bursts: 3 processed\n")
    assert results(tmp_path / "two") == results(tmp_path / "one")
    assert len(results(tmp_path / "two")) == 6


def test_earlier_results_can_be_finished_again(bursts, out, tmp_path):
    hdrplus("process", bursts, "-o", out)
    again = hdrplus("process", out, "-o", tmp_path / "brighter", "--exposure", 1)
    assert processed(again) == NAMES
    before, after = (pixels_of(tmp_path / top / "day 2/final.jpg") for top in ("out", "brighter"))
    assert after.mean() > before.mean() + 5


def test_results_never_land_among_another_bursts_frames(bursts):
    save_burst(bursts / "a")
    result = hdrplus("process", bursts / "a", bursts / "night/a", "-o", bursts / "night")
    assert_one_error(result, 2, "among the frames")


def test_folders_without_any_frames(tmp_path, out):
    (tmp_path / "bursts" / "empty").mkdir(parents=True)
    assert_one_error(hdrplus("process", tmp_path / "bursts", "-o", out), 1, "no frames in or below")
