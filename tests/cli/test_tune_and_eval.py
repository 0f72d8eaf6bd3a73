import csv
import json
import shutil
import sys

import numpy as np
import pytest
import torch

import torch_hdrplus as hp
from tests.support.commands import hdrplus, torchrun
from tests.support.kpn_files import arrays
from tests.support.photos import write_photo
from tests.support.stand_in import RESULTS, write_stand_in
from torch_hdrplus.learning.synthesis.scenes import procedural_scene
from torch_hdrplus.learning.training.run import Run

QUICK = ("--steps", 8, "--batch", 3)


def listing(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_tune_then_eval(stand_in, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = listing(stand_in)
    tuned = hdrplus("tune", stand_in, "-o", "mine.json", *QUICK)
    assert tuned.exit_code == 0
    assert "Google's HDR+ layout" in tuned.stdout
    means = []
    for preset in ("paper", "mine.json"):
        assert hdrplus("eval", stand_in, "--preset", preset).exit_code == 0
        rows = read_csv(tmp_path / "eval.csv")
        assert list(rows[0]) == [
            "burst",
            "reference_psnr",
            "merged_psnr",
            "reference_ssim",
            "merged_ssim",
        ]
        means.append(np.mean([float(row["merged_psnr"]) for row in rows]))
    assert means[1] > means[0] + 2
    assert {p.name for p in tmp_path.iterdir()} == {"mine.json", "mine.png", "eval.csv", "eval.png"}
    assert listing(stand_in) == before


def test_two_processes_give_the_results_of_one(own_copy, tmp_path):
    (own_copy / "bursts" / "empty").mkdir()
    for run, name in ((hdrplus, "one"), (torchrun, "two")):
        tuned = run("tune", own_copy, "-o", tmp_path / f"{name}.json", *QUICK, "--device", "cpu")
        scored = run("eval", own_copy, "-o", tmp_path / f"{name}.csv", "--device", "cpu")
        for result in (tuned, scored):
            assert result.stdout.count("Wrote") == 1, result.stderr
            assert result.stderr.count("skipped empty") == 1
    one, two = (hp.HDRPlus.from_preset(tmp_path / f"{name}.json") for name in ("one", "two"))
    assert one.tau != 75
    for ours, theirs in zip(one.state_dict().values(), two.state_dict().values(), strict=True):
        assert torch.allclose(ours, theirs, rtol=1e-4)
    for ours, theirs in zip(
        *(read_csv(tmp_path / f"{n}.csv") for n in ("one", "two")), strict=True
    ):
        assert ours["burst"] == theirs["burst"]
        assert float(ours["merged_psnr"]) == pytest.approx(float(theirs["merged_psnr"]), abs=1e-3)


def test_the_same_command_resumes(stand_in, tmp_path, monkeypatch):
    command, step = ("tune", stand_in, "-o", tmp_path / "mine.json", *QUICK), Run.step

    def interrupted(run, places):
        if len(run.losses) == 6:
            raise KeyboardInterrupt
        step(run, places)

    with monkeypatch.context() as patch:
        patch.setattr(Run, "step", interrupted)
        assert hdrplus(*command).exit_code == 130
    assert not (tmp_path / "mine.json").exists()
    assert "Resuming at step 5" in hdrplus(*command).stdout
    assert {path.name for path in tmp_path.iterdir()} == {"mine.json", "mine.png"}


@pytest.mark.parametrize("kind", ["photo", "your own bursts", "KPN grey"])
def test_every_kind_of_dataset(kind, stand_in, tmp_path):
    source = tmp_path / "set"
    if kind == "photo":
        for seed in range(2):
            write_photo(source / f"{seed}.jpg", procedural_scene(64, 64, seed))
    elif kind == "KPN grey":
        np.savez(source := tmp_path / "set.npz", **arrays())
    else:
        shutil.copytree(stand_in / "bursts", source)
    preset = tmp_path / "mine.json"
    result = hdrplus(
        "tune", source, "-o", preset, "--steps", 2, "--bursts", 2, "--train", "tau,noise"
    )
    assert kind in result.stdout
    assert hp.HDRPlus.from_preset(preset).noise_exponents.all()
    if kind != "photo":  # its 32 bursts are slow, and are scored like any ground truth
        assert kind in hdrplus("eval", source, "-o", tmp_path).stdout
        assert ("merged_ssim" in read_csv(tmp_path / "eval.csv")[0]) == (kind == "KPN grey")


def test_the_look_is_stored_and_passed_on(tmp_path):
    finisher = hp.Finisher(colour_matrix={"saturation": 1.5})
    root = write_stand_in(
        tmp_path / "set", hp.HDRPlus(), count=2, size=(128, 128), frames=2, finisher=finisher
    )
    first, second = tmp_path / "look.json", tmp_path / "again.json"
    hdrplus("tune", root, "-o", first, "--train", "look", "--steps", 4, "--batch", 1)
    hdrplus("tune", root, "-o", second, "--preset", first, "--steps", 1)
    look, again = (json.loads(path.read_text()) for path in (first, second))
    assert look["tau"] == 75
    assert look["finish"]["colour_matrix"]["saturation"] > 1
    assert again["finish"] == look["finish"]


def test_nothing_is_written_into_the_dataset(own_copy, monkeypatch):
    before = listing(own_copy)
    monkeypatch.chdir(own_copy)
    assert hdrplus("tune", ".", "-o", "bursts/mine.json").exit_code == 2
    assert hdrplus("eval", ".", "-o", RESULTS).exit_code == 2
    result = hdrplus("eval", ".")
    assert "Mean" in result.stdout
    assert "name one with -o" in result.stderr
    assert listing(own_copy) == before


def test_the_starting_preset_is_not_overwritten(stand_in, tmp_path):
    hp.HDRPlus().save_preset(preset := tmp_path / "mine.json")
    before = listing(tmp_path)
    assert hdrplus("tune", stand_in, "--preset", preset, "-o", preset).exit_code == 2
    assert listing(tmp_path) == before


def test_names_stay_text(own_copy, tmp_path):
    name = "=1+[red]$x^$"
    for part in ("bursts", RESULTS):
        min((own_copy / part).iterdir()).rename(own_copy / part / name)
    assert name in hdrplus("eval", own_copy, "-o", tmp_path).stdout
    assert f"'{name}" in [row["burst"] for row in read_csv(tmp_path / "eval.csv")]


def test_without_matplotlib(stand_in, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for command in (("tune", "--steps", 1, "-o", tmp_path / "mine.json"), ("eval", "-o", tmp_path)):
        result = hdrplus(*command, stand_in)
        assert result.exit_code == 0
        assert "pip install matplotlib" in result.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"mine.json", "eval.csv"}


def test_a_dataset_with_no_usable_burst(own_copy, tmp_path):
    for merged in own_copy.glob("*/*/merged.dng"):
        merged.write_bytes(b"")
    for command in (("tune", "-o", tmp_path / "mine.json"), ("eval", "-o", tmp_path)):
        result = hdrplus(*command, own_copy)
        assert result.exit_code == 1
        assert "none of the 3 bursts" in result.stderr
        assert "merged.dng" in result.stderr
    assert list(tmp_path.iterdir()) == [own_copy]


@pytest.mark.parametrize(
    "flags",
    [
        ("--train", "gamma"),
        ("--loss", "l3"),
        ("--kind", "x"),
        ("--preset", "x"),
        ("--target", "truth"),
    ],
)
def test_wrong_usage(stand_in, tmp_path, flags):
    result = hdrplus("tune", stand_in, "-o", tmp_path / "mine.json", *flags)
    assert result.exit_code == 2
    assert flags[1] in result.stderr
    assert not list(tmp_path.iterdir())


def test_the_adaptive_merge_is_tuned_and_scored(stand_in, tmp_path):
    preset, start = tmp_path / "mine.json", hp.HDRPlus.from_preset("adaptive")
    hdrplus("tune", stand_in, "--preset", "adaptive", "-o", preset, "--steps", 40, "--batch", 1)
    tuned = hp.HDRPlus.from_preset(preset)
    assert tuned.alignment == start.alignment
    assert not all(map(torch.equal, tuned.adaptive.parameters(), start.adaptive.parameters()))
    means = []
    for name in ("adaptive", preset):
        hdrplus("eval", stand_in, "--preset", name, "-o", tmp_path)
        means.append(np.mean([float(r["merged_psnr"]) for r in read_csv(tmp_path / "eval.csv")]))
    assert means[1] > means[0] + 1
