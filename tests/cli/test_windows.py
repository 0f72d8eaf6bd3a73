"""What only Windows does. `make test-windows` runs these under Wine."""

import os
import stat
import string
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from tests.support.burst_files import assert_one_error, save_burst, snapshot
from tests.support.commands import hdrplus
from torch_hdrplus.core.system.faults import explain
from torch_hdrplus.core.system.memory import available_memory
from torch_hdrplus.kernels.native import library

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")
RESULTS = ["final.jpg", "merged.dng"]


@pytest.fixture
def burst(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return save_burst(tmp_path / "shot[1]")


def start(*arguments):
    command = [sys.executable, "-m", "torch_hdrplus", "process", *arguments]
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True)


def test_the_kernels_use_the_processors_instructions():
    wanted = {"AVX2": "avx2", "AVX512": "avx512"}.get(torch.backends.cpu.get_cpu_capability())
    assert (wanted or "portable") in library.LIBRARIES


def test_memory_is_checked_beforehand_and_named_afterwards():
    assert 1 << 26 < available_memory() < 1 << 44
    with pytest.raises(RuntimeError) as raised:
        torch.empty(1 << 46)
    assert explain(raised.value).startswith("out of memory")


def test_an_absent_drive_is_named(burst):
    drive = next(f"{x}:" for x in string.ascii_uppercase[7:] if not Path(f"{x}:/").exists())
    assert_one_error(hdrplus("process", burst, "-o", f"{drive}\\out"), 2, f"no drive {drive}")


def test_folders_of_one_name_on_two_drives(burst, tmp_path):
    first = save_burst(tmp_path / "DCIM")
    # To pathlib, this way to spell a path has a drive of its own.
    second = "\\\\?\\" + str(save_burst(tmp_path / "card" / "DCIM", seed=1))
    assert hdrplus("process", first, second, "-o", "out").exit_code == 0
    assert len(list(Path("out").rglob("DCIM/final.jpg"))) == 2


def test_two_commands_share_an_output_and_take_brackets_as_they_are(burst, tmp_path):
    save_burst(tmp_path / "shot1", frames=3)
    runs = [start(name, "-o", "out") for name in ("shot[1]", "shot[1]\\*.dng")]
    assert all("4 frames" in run.communicate()[0] for run in runs)
    assert [run.returncode for run in runs] == [0, 0]
    assert sorted(snapshot(Path("out"))) == RESULTS


def test_an_open_result_is_named_and_nothing_changes(burst):
    hdrplus("process", burst, "-o", "out")
    before = snapshot(Path("out"))
    with Path("out/final.jpg").open("rb"):
        result = hdrplus("process", burst, "-o", "out", "--preset", "paper")
    assert_one_error(result, 1, "final.jpg", "open in another program")
    assert snapshot(Path("out")) == before


def test_read_only_results_are_replaced_and_leave_nothing(burst):
    hdrplus("process", burst, "-o", "out")
    before = snapshot(Path("out"))
    for name in RESULTS:
        Path("out", name).chmod(stat.S_IREAD)
    assert hdrplus("process", burst, "-o", "out", "--preset", "paper").exit_code == 0
    after = snapshot(Path("out"))
    assert sorted(after) == RESULTS and after != before
    assert not os.stat("out/final.jpg").st_mode & stat.S_IWRITE  # noqa: PTH116
