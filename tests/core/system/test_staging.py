"""Results of commands that run at once, and what killed ones leave."""

import signal
import subprocess
import sys

import pytest

from torch_hdrplus.core.system.staging import together

STAGER = """
import sys
from pathlib import Path
from torch_hdrplus.core.system.staging import together
first = Path(sys.argv[1])
for _ in range(int(sys.argv[3])):
    with together(first) as staging:
        for target in (first, first.with_suffix(".dng")):
            staging.place(target).write_text(sys.argv[2])
        print("staged", flush=True)
        sys.stdin.readline()
"""


def stager(target, text, rounds=1, stdin=subprocess.PIPE):
    command = [sys.executable, "-c", STAGER, target, text, str(rounds)]
    return subprocess.Popen(command, stdin=stdin, stdout=subprocess.PIPE, text=True)


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize("ending", ["2", "1"], ids=["a long common name", "the same name"])
def test_another_command_is_left_alone(tmp_path, ending):
    theirs, ours = (tmp_path / f"{'é' * 60}{each}.jpg" for each in ("1", ending))
    with stager(theirs, "theirs") as other:
        other.stdout.readline()
        with together(ours) as staging:
            staging.place(ours).write_text("ours")
        assert ours.read_text() == "ours"
        other.communicate("\n")
    expected = {ours.name: "ours", theirs.name: "theirs", f"{theirs.stem}.dng": "theirs"}
    assert other.returncode == 0 and contents(tmp_path) == expected


def test_commands_that_race_each_publish_a_whole_set(tmp_path):
    racers = [stager(tmp_path / "new" / "a.jpg", text, 100, subprocess.DEVNULL) for text in "123"]
    for racer in racers:
        racer.communicate()
    assert [racer.returncode for racer in racers] == [0] * 3
    found = contents(tmp_path / "new")
    assert found == dict.fromkeys(["a.jpg", "a.dng"], found["a.jpg"])


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_command_publishes_nothing_and_is_cleared_away(tmp_path):
    with stager(tmp_path / "a.jpg", "half") as killed:
        killed.stdout.readline()
        killed.send_signal(signal.SIGKILL)
    assert [name[0] for name in contents(tmp_path)] == ["."]
    with together(tmp_path / "b.jpg") as staging:
        staging.place(tmp_path / "b.jpg").write_text("whole")
    assert contents(tmp_path) == {"b.jpg": "whole"}
