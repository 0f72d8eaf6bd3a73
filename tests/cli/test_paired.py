import csv
import json
from pathlib import Path

import numpy as np
import pytest
import torch

import torch_hdrplus as hp
from tests.support import bare, field
from tests.support.burst_files import assert_one_error
from tests.support.commands import hdrplus
from torch_hdrplus.learning import psnr, tune
from torch_hdrplus.learning.datasets.paired import PairedDataset

TRUTH = ("--truth", "*_clean.tiff")
KNOWN = bare.READING | {"noise": bare.NOISE}
NOISE = ("--noise", "{},{}".format(*bare.NOISE))


def write_pairs(folder, scene, seed=0):
    clean = bare.clean(scene)
    bare.write_tiffs(folder, bare.numbers(clean, seed=seed), "frame{}_noisy0.tiff", 1)
    return bare.write_tiffs(folder, bare.numbers(clean, (0, 0)), "frame{}_clean.tiff", 1)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("pairs")
    places = {"a/ISO1": "astronaut", "a/ISO2": "astronaut", "b": "coffee", "c": "coffee"}
    for seed, (place, scene) in enumerate((places | {"d": "chelsea"}).items()):
        write_pairs(root / place, scene, seed)
    return root


def test_eval_scores_each_window_against_its_truth(root, tmp_path):
    result = hdrplus("eval", root / "a", *TRUTH, "--radius", 1, *bare.FLAGS, *NOISE, "-o", tmp_path)
    assert (result.exit_code, result.stderr) == (0, "")
    assert f"{Path('ISO1/frame1_clean.tiff')} is the truth of frame1_noisy0.tiff" in result.stdout
    with (tmp_path / "eval.csv").open() as file:
        rows = {row["burst"]: float(row["merged_psnr"]) for row in csv.DictReader(file)}
    assert len(rows) == 8
    frames = field.linear(bare.numbers(bare.clean()), bare.LEVELS)
    truth = field.linear(bare.numbers(bare.clean(), (0, 0)), bare.LEVELS)[2]
    expected = psnr(hp.HDRPlus()(frames[1:], bare.NOISE, 1), truth).item()
    assert rows["ISO1/frame3_noisy0"] == pytest.approx(expected, abs=1e-3)


def test_without_the_flag_nothing_is_merged(root, tmp_path):
    assert_one_error(hdrplus("eval", root, *bare.FLAGS, "-o", tmp_path), 1, "--truth")
    assert_one_error(hdrplus("tune", root, "-o", tmp_path / "a.json"), 1, "--truth")
    assert_one_error(hdrplus("process", root / "b", "-o", tmp_path, *bare.FLAGS), 1, "--truth")
    assert not list(tmp_path.iterdir())


def test_takes_of_one_scene_stay_on_one_side_of_the_split(root):
    dataset = PairedDataset(root, "*_clean.tiff", 1, KNOWN)
    scenes = {}
    for index, name in enumerate(dataset.names):
        scenes.setdefault(dataset.scene(index), set()).add(name.rpartition("/")[0])
    assert list(scenes.values()) == [{"a/ISO1", "a/ISO2"}, {"b", "c"}, {"d"}]
    model = hp.HDRPlus()
    tuning = tune(model, dataset, train=["noise"], steps=1, bursts=8)
    assert {Path(name).parts[0] for name in tuning.held_out_bursts} in ({"a"}, {"b", "c"}, {"d"})
    assert model.noise_exponents.any()


def test_tune_writes_a_preset(root, tmp_path):
    flags = *TRUTH, *bare.FLAGS, *NOISE, "--steps", 2, "--bursts", 4, "--train", "tau,noise"
    result = hdrplus("tune", root, "-o", tmp_path / "a.json", *flags)
    assert result.exit_code == 0 and "Paired 20 truths with 20 frames" in result.stdout
    assert json.loads((tmp_path / "a.json").read_text())["notes"]["target"] == "truth"


def test_one_truth_belongs_to_the_frame_that_it_shows(tmp_path):
    bare.write_tiffs(tmp_path, bare.numbers(bare.clean()))
    truth = field.planes(bare.clean()[2])
    np.save(tmp_path / "gt.npy", truth.numpy())
    example = PairedDataset(tmp_path, "gt.npy", 3, KNOWN).example(0)
    assert (example.burst.reference, len(example.burst.frames)) == (2, 4)
    assert torch.equal(example.target, truth)
    (tmp_path / "reference_frame.txt").write_text("1")
    assert PairedDataset(tmp_path, "gt.npy", 3, KNOWN).example(0).burst.reference == 1


@pytest.mark.parametrize(
    ("truth", "reason"),
    [
        (bare.clean("coffee")[0], "another scene"),
        (bare.clean()[0] * 2, "the levels and the exposure"),
        (bare.clean()[0, 2:], "another size"),
    ],
)
def test_a_truth_that_does_not_match_is_not_scored(tmp_path, truth, reason):
    bare.write_tiffs(tmp_path, bare.numbers(bare.clean(), field.phone_noise(100)))
    bare.write_tiffs(tmp_path, [bare.numbers(truth, (0, 0))], "gt.tiff")
    with pytest.raises(hp.ReadError, match=f"gt.tiff.*{reason}"):
        PairedDataset(tmp_path, "gt.tiff", 3, KNOWN).example(0)


def test_bare_bursts_with_no_truth(tmp_path):
    bare.write_tiffs(tmp_path / "in/a", bare.numbers(bare.clean()))
    result = hdrplus("eval", tmp_path / "in", *bare.FLAGS, *NOISE, "-o", tmp_path)
    assert result.exit_code == 0 and "recorruption" in result.stdout


@pytest.mark.parametrize(
    "flags", [("--radius", 2), (*TRUTH, "--kind", "kpn"), (*TRUTH, "--reference", 0)]
)
def test_flags_that_do_not_go_together(root, flags):
    assert_one_error(hdrplus("eval", root, *flags), 2, flags[-2])


def test_truths_that_are_off_by_one_frame_are_doubted(tmp_path):
    clean = bare.clean(count=5)
    bare.write_tiffs(tmp_path, bare.numbers(clean[:4]), "frame{}_noisy0.tiff")
    bare.write_tiffs(tmp_path, bare.numbers(clean[1:], (0, 0)), "frame{}_clean.tiff")
    with pytest.warns(hp.HDRPlusWarning, match="far closer to frame2_noisy0.tiff than to frame1"):
        PairedDataset(tmp_path, "*_clean.tiff", 1, KNOWN).example(1)
