"""The program itself, `info` and `demo`."""

import re
import signal
import subprocess
import sys
from contextlib import suppress
from types import SimpleNamespace

import pytest

import torch_hdrplus as hp
from tests.support.burst_files import assert_one_error, pixels_of, save_burst, snapshot
from tests.support.commands import hdrplus
from torch_hdrplus.cli import startup
from torch_hdrplus.kernels.backend import describe
from torch_hdrplus.kernels.native import library
from torch_hdrplus.learning.synthesis import demo


def test_help_and_version_do_not_load_torch():
    program = """
import sys
from torch_hdrplus.cli.app import app
for words in ["--version", "--help", "demo -h", "process -h", "info -h", "tune -h", "eval -h"]:
    app(words.split(), standalone_mode=False)
print("loaded:", *sorted({"torch", "numpy", "cv2", "rawpy"} & set(sys.modules)))
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout.startswith(f"torch-hdrplus {hp.__version__}\n"), run.stderr
    assert run.stdout.endswith("loaded:\n")


@pytest.mark.parametrize("words", ["process", "process .", "nonsense", "info --nonsense"])
def test_wrong_usage_exits_with_2(words):
    assert hdrplus(*words.split()).exit_code == 2


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to catch")
def test_a_terminated_run_cleans_up(tmp_path):
    for index in range(30):
        save_burst(tmp_path / "bursts" / str(index))
    command = [sys.executable, "-m", "torch_hdrplus", "process", "bursts", "-o", "out"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as run:
        run.stdout.readline()
        run.send_signal(signal.SIGTERM)
        _, errors = run.communicate(timeout=120)
    assert (run.returncode, errors) == (130, "error: interrupted\n")
    for folder in (tmp_path / "out").iterdir():
        assert set(snapshot(folder)) - {".hdrplus.json"} == {"final.jpg", "merged.dng"}


@pytest.mark.parametrize(("words", "status"), [("--version", 0), ("nonsense", 2)])
def test_the_quick_exit_keeps_the_status_the_output_and_the_clean_up(words, status):
    program = """
import atexit, sys
from torch_hdrplus.cli.main import run
class Library:
    def find_spec(name, *_):
        if name == "typer":
            atexit.register(print, "cleaned up", end="")
sys.meta_path.insert(0, Library)
run()
"""
    run = subprocess.run([sys.executable, "-E", "-c", program, words], capture_output=True)
    assert run.returncode == status
    assert run.stdout.endswith(b"cleaned up")


def test_ctrl_c_waits_for_the_import_of_torch(tmp_path, monkeypatch):
    def swallow(_name):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(startup, "sys", SimpleNamespace(modules={}))
    monkeypatch.setattr(startup, "import_module", swallow)
    assert_one_error(hdrplus("demo", "-o", tmp_path), 130, "interrupted")


def facts(result):
    assert result.exit_code == 0, result.output
    return {line[:15].strip(): line[15:] for line in result.stdout.splitlines()}


def test_info_describes_a_burst_and_the_backend(tmp_path):
    burst = save_burst(tmp_path / "burst", iso=800)
    (burst / "reference_frame.txt").write_text("3")
    result = hdrplus("info", burst)
    found = facts(result)
    assert found["Frames"] == "4 of 128 x 96, DNG"
    assert "payload_N002.dng  ISO 800" in result.stdout
    assert found["Reference"] == "3 (payload_N003.dng)"
    assert (found["Sensor"], found["Levels"]) == ("Bayer RGGB", "black 64, white 1023")
    assert found["Noise"] == "shot 0.0026, read 3.5e-05, from the file's noise profile"
    assert describe() in found["Backend"]
    assert facts(hdrplus("info"))["Backend"] == found["Backend"]


def test_info_gives_the_estimated_noise(tmp_path):
    burst = save_burst(tmp_path / "burst", profile=False, iso=100, size=(256, 256))
    noise = facts(hdrplus("info", burst))["Noise"]
    assert noise.endswith("estimated from the frames")
    assert float(re.match(r"shot (\S+),", noise)[1]) == pytest.approx(2.6e-3, rel=0.2)


def test_info_lists_a_folder_of_bursts(tmp_path):
    for name in "abc":
        save_burst(tmp_path / name)
    (tmp_path / "b" / "payload_N001.dng").write_bytes(b"")
    result = hdrplus("info", tmp_path)
    assert_one_error(result, 1, "payload_N001.dng")
    assert "c: 4 frames of 128 x 96, DNG" in result.stdout


def test_a_warning_is_one_plain_line(tmp_path):
    burst = save_burst(tmp_path / "burst", profile=False, size=(32, 32))
    result = hdrplus("info", burst)
    assert "default" in facts(result)["Noise"]
    assert re.fullmatch(r"warning: \S+\.dng has no noise profile[^\n]+\n", result.stderr)


def test_demo_gains_and_can_be_run_again(tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "_SIZE", (192, 256))
    monkeypatch.chdir(tmp_path)
    first, second = hdrplus("demo"), hdrplus("demo")
    assert (first.exit_code, first.stderr) == (0, "")
    assert second.output == first.output
    one, merged, gained = map(float, re.findall(r"([\d.]+) dB", first.stdout))
    assert gained == pytest.approx(merged - one, abs=0.02)
    assert gained > 4
    assert len(hp.read_burst(tmp_path / "hdrplus-demo" / "burst").frames) == 8
    assert pixels_of(tmp_path / "hdrplus-demo" / "final.jpg").shape == (192, 256, 3)


def test_demo_leaves_other_frames_alone(tmp_path):
    (tmp_path / "burst").mkdir()
    (tmp_path / "burst" / "frame-0.dng").write_text("somebody's frame")
    before = snapshot(tmp_path)
    assert_one_error(hdrplus("demo", "-o", tmp_path), 2, "burst")
    assert snapshot(tmp_path) == before


def test_missing_kernels_are_mentioned_once(tmp_path, monkeypatch):
    for seed, name in enumerate("ab"):
        save_burst(tmp_path / "in" / name, seed)
    monkeypatch.setattr(library, "chosen", None)
    arguments = "process", tmp_path / "in", "-o", tmp_path / "out", "--device=cpu"
    assert hdrplus(*arguments).stderr.count("kernels are not built") == 1
    assert "kernels" not in hdrplus(*arguments, "--backend=torch").stderr
