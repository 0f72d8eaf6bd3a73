"""Every fault gives one line and a status, and leaves the disk as it was."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import torch_hdrplus as hp
from tests.support.burst_files import assert_one_error, save_burst, snapshot
from tests.support.commands import hdrplus
from tests.support.links import link_or_skip
from torch_hdrplus.pipeline import job
from torch_hdrplus.pipeline.processor import Processor


@pytest.fixture
def burst(tmp_path):
    return save_burst(tmp_path / "burst")


@pytest.fixture
def earlier(tmp_path):
    """A folder with the results of an earlier run."""
    folder = tmp_path / "out"
    folder.mkdir()
    for name in ("merged.dng", "final.jpg"):
        (folder / name).write_text(f"the earlier {name}")
    return folder


@pytest.fixture
def refused(tmp_path):
    def run(status, words, *arguments):
        before = snapshot(tmp_path)
        assert_one_error(hdrplus("process", *arguments), status, *words)
        assert snapshot(tmp_path) == before

    return run


@pytest.fixture
def no_reading(monkeypatch):
    monkeypatch.setattr(Processor, "read", lambda *_: pytest.fail("the work began"))


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        ("--tau nan", "--tau"),
        ("--tau -1", "--tau"),
        ("--spatial nan", "--spatial"),
        ("--noise nan,0", "--noise"),
        ("--noise 1e-3", "--noise"),
        ("--noise 0,001,0,00002", "--noise"),
        ("--noise 1e300,0", "--noise"),
        ("--noise 2.5,30", "white is 1"),
        ("--noise -1,0", "--noise"),
        ("--white-balance 2,0,1", "--white-balance"),
        ("--white-level inf", "--white-level"),
        ("--pattern RGBW", "GRBG"),
        ("--tile 20", "16 or 32"),
        ("--backend fast", "--backend"),
        ("--exposure nan", "--exposure"),
        ("--exposure 1 --skip tone_map", "tone_map"),
        ("--skip sharpening", "sharpen,"),
        ("--skip hue --finish paper", "--finish full"),
        ("--set sharpen.fine=nan", "sharpen.fine"),
        ("--set sharpen.fine", "STAGE.SETTING"),
        ("--set sharpen=2", "sharpen"),
        ("--preset best", "paper"),
        ("--device cuda:99", "not available"),
        ("--device meta", "not available"),
        ("--device gpu", "not a device"),
    ],
)
def test_a_bad_flag_is_wrong_usage(burst, earlier, refused, no_reading, flags, word):
    refused(2, [word], burst, "-o", earlier, *flags.split())


def test_a_reference_past_the_last_frame_is_wrong_usage(burst, earlier, refused):
    refused(2, ["0 to 3"], burst, "-o", earlier, "--reference", 4)


@pytest.mark.parametrize("setting", ['"tau": 75.0', '"fine": 2.0'])
def test_nan_in_a_preset(burst, tmp_path, refused, no_reading, setting):
    preset = tmp_path / "mine.json"
    hp.HDRPlus().save_preset(preset, finisher=hp.Finisher(sharpen={"fine": 2.0}))
    name = setting.split()[0]
    preset.write_text(preset.read_text().replace(setting, f"{name} NaN"))
    refused(2, [preset, name.strip('":')], burst, "-o", tmp_path / "out", "--preset", preset)


@pytest.mark.parametrize(
    ("output", "words"),
    [
        ("burst/payload_N001.dng", "it is an input"),
        ("link.dng", "it is an input"),
        ("burst/payload_N001.jpg", "among the inputs"),
        ("notes/out", "is not a folder"),
        ("notes", "is not a folder"),
        ("taken", "it is a folder"),
        ("a.webp", ".png"),
        ("x" * 300 + ".jpg", "too long"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_output_is_refused_before_the_work(
    burst, tmp_path, refused, no_reading, output, words
):
    if output == "link.dng":
        link_or_skip(tmp_path / output, burst / "payload_N002.dng")
    (burst / "payload_N001.jpg").write_text("the camera's own JPEG")
    (tmp_path / "notes").write_text("notes")
    (tmp_path / "taken" / "final.jpg").mkdir(parents=True)
    refused(2, [words], burst, "-o", tmp_path / output)


def test_finishing_a_merged_dng_never_replaces_it(burst, tmp_path, refused):
    hdrplus("process", burst, "-o", tmp_path / "out")
    for source in (tmp_path / "out" / "merged.dng", tmp_path / "out"):
        refused(2, ["it is an input"], source, "-o", tmp_path / "out")


def test_a_missing_input_is_wrong_usage(tmp_path, refused):
    refused(2, ["nothing", "no such"], tmp_path / "nothing", "-o", tmp_path / "out")


def test_an_empty_folder(tmp_path, refused):
    (tmp_path / "empty").mkdir()
    refused(1, ["empty", "holds no"], tmp_path / "empty", "-o", tmp_path / "new" / "out")


@pytest.mark.parametrize("kept", [0, 300, 15_000], ids=["empty", "in the tags", "in the pixels"])
def test_a_truncated_frame(burst, earlier, refused, kept):
    frame = burst / "payload_N002.dng"
    frame.write_bytes(frame.read_bytes()[:kept])
    refused(1, [frame.name], burst, "-o", earlier)


def test_a_frame_of_another_size(burst, tmp_path, refused):
    other = save_burst(tmp_path / "other", size=(64, 64))
    shutil.copy(other / "payload_N000.dng", burst / "payload_N009.dng")
    refused(1, ["payload_N009.dng"], burst, "-o", tmp_path / "new" / "out")


@pytest.mark.parametrize("writer", ["write_dng", "write_picture"])
def test_a_full_disk_keeps_both_earlier_results(burst, earlier, refused, monkeypatch, writer):
    def fill(path, *_, **__):
        path.write_bytes(b"the first half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(job, writer, fill)
    refused(1, ["No space left", earlier], burst, "-o", earlier)


def test_a_failed_second_rename_undoes_the_first(burst, earlier, refused, monkeypatch):
    rename = Path.replace

    def fail_on_the_picture(path, target):
        if target == earlier / "final.jpg" and path.suffix == ".jpg":
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return rename(path, target)

    monkeypatch.setattr(Path, "replace", fail_on_the_picture)
    refused(1, ["Input/output error"], burst, "-o", earlier)


@pytest.mark.parametrize(
    "greedy", [lambda *_: torch.empty(1 << 60, dtype=torch.uint8), lambda *_: bytearray(1 << 60)]
)
def test_out_of_memory(burst, earlier, refused, monkeypatch, greedy):
    monkeypatch.setattr(Processor, "picture", greedy)
    refused(1, ["out of memory"], burst, "-o", earlier)


@pytest.mark.parametrize("step", ["read", "merge", "picture"])
def test_ctrl_c(burst, earlier, refused, monkeypatch, step):
    monkeypatch.setattr(Processor, step, lambda *_: signal.raise_signal(signal.SIGINT))
    refused(130, ["interrupted"], burst, "-o", earlier)


def test_ctrl_c_between_the_renames_waits_for_both(burst, earlier, monkeypatch):
    rename = Path.replace

    def interrupt(path, target):
        if target == earlier / "merged.dng":
            signal.raise_signal(signal.SIGINT)
        return rename(path, target)

    monkeypatch.setattr(Path, "replace", interrupt)
    assert_one_error(hdrplus("process", burst, "-o", earlier), 130)
    files = snapshot(earlier)
    assert sorted(files) == ["final.jpg", "merged.dng"]
    assert not any(content.startswith(b"the earlier") for content in files.values())


def test_what_a_killed_run_left_is_cleared(burst, earlier):
    (earlier / ".merged.dng.partial").mkdir()
    (earlier / ".merged.dng.partial" / "0.dng").write_text("half a file")
    assert hdrplus("process", burst, "-o", earlier).exit_code == 0
    assert sorted(snapshot(earlier)) == ["final.jpg", "merged.dng"]


def test_a_bug_is_one_line_unless_debugging(burst, earlier, monkeypatch):
    monkeypatch.setattr(Processor, "merge", lambda *_: 1 / 0)
    monkeypatch.delenv("HDRPLUS_DEBUG", raising=False)
    result = hdrplus("process", burst, "-o", earlier)
    assert result.exit_code == 1
    assert result.stderr.startswith("error: unexpected ZeroDivisionError")
    monkeypatch.setenv("HDRPLUS_DEBUG", "1")
    with pytest.raises(ZeroDivisionError):
        hdrplus("process", burst, "-o", earlier)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file sizes")
def test_a_real_failed_write_names_the_result(burst, earlier):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000))"
    program = f"{limit}; from torch_hdrplus.cli.main import run; run()"
    before = snapshot(earlier)
    command = [sys.executable, "-B", "-c", program, "process", burst, "-o", earlier]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr == f"error: cannot write {earlier / 'merged.dng'}: File too large\n"
    assert snapshot(earlier) == before


def test_the_papers_finishing_is_refused_if_it_cannot_fit(burst, tmp_path, monkeypatch):
    monkeypatch.setattr("torch_hdrplus.pipeline.processor.available_memory", lambda: 50 * 96 * 128)
    result = hdrplus("process", burst, "-o", tmp_path / "a.jpg", "--finish", "paper")
    assert_one_error(result, 1, "payload_N000.dng", "memory", "--finish full")


def test_the_deep_merge_is_refused_if_it_cannot_fit(burst, tmp_path, monkeypatch):
    monkeypatch.setattr("torch_hdrplus.pipeline.processor.available_memory", lambda: 60 * 96 * 128)
    result = hdrplus(
        "process", burst, "-o", tmp_path / "a.jpg", "--preset", "deep", "--device", "cpu"
    )
    assert_one_error(result, 1, burst.name, "memory", "--preset adaptive")
    assert hdrplus("process", burst, "-o", tmp_path / "a.jpg").stdout


def test_ctrl_c_while_the_commands_are_imported():
    program = (
        "import sys, signal\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "class Keyboard:\n"
        "    def find_spec(name, *_): name == 'typer' and signal.raise_signal(signal.SIGINT)\n"
        "sys.meta_path.insert(0, Keyboard)\n"
        "from torch_hdrplus.cli.main import run; run()"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (130, "error: interrupted\n")
