"""Pairing goes by names alone, so these files are empty."""

import pytest

import torch_hdrplus as hp
from torch_hdrplus.io.folders.frames import burst_files
from torch_hdrplus.io.folders.pairs import find_pairs, seeming_truths


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(name)


def described(root, glob, radius=1, below=""):
    """Each pair as its truth, its reference and its frames."""
    return [
        (x.truth.relative_to(root).as_posix(), x.reference, [frame.name for frame in x.frames])
        for x in find_pairs(root / below, glob, radius).pairs
    ]


def test_one_truth_gets_all_frames_of_its_folder(tmp_path):
    touch(tmp_path, "a/0.png", "a/1.png", "a/2.png", "a/gt.png")
    assert described(tmp_path, "gt.png") == [("a/gt.png", None, ["0.png", "1.png", "2.png"])]


def test_numbered_truths_get_their_neighbours_in_each_take(tmp_path):
    touch(tmp_path, *(f"frame{k}_{n}.tiff" for k in (9, 10, 11) for n in ("noisy0", "noisy1")))
    touch(tmp_path, "frame9_clean.tiff", "frame11_clean.tiff")
    assert described(tmp_path, "*_clean.tiff") == [
        pair
        for take in ("noisy0", "noisy1")
        for pair in (
            ("frame9_clean.tiff", 0, [f"frame9_{take}.tiff", f"frame10_{take}.tiff"]),
            ("frame11_clean.tiff", 1, [f"frame10_{take}.tiff", f"frame11_{take}.tiff"]),
        )
    ]


@pytest.mark.parametrize(
    ("below", "glob"), [("", "*_denoised.tiff"), ("indoor_raw_noisy", "../indoor_raw_gt/**")]
)
def test_crvds_layout(tmp_path, below, glob):
    places = [f"scene{scene}/ISO{iso}" for scene in (1, 11) for iso in (1600, 3200)]
    for place in places:
        for k in (1, 2):
            touch(tmp_path, f"indoor_raw_gt/{place}/frame{k}_clean_and_slightly_denoised.tiff")
            names = "noisy0", "noisy1", "clean"
            touch(tmp_path, *(f"indoor_raw_noisy/{place}/frame{k}_{name}.tiff" for name in names))
    pairs, remarks = find_pairs(tmp_path / below, glob, 3)
    assert len(pairs) == 4 * len(places)
    for pair in pairs:
        own = pair.frames[pair.reference]
        assert own.parts[-3:-1] == pair.truth.parts[-3:-1] and own.name[:6] == pair.truth.name[:6]
        assert all("noisy" in frame.name for frame in pair.frames)
    assert "named like other truths (8)" in remarks[0]


@pytest.mark.parametrize(
    ("frames", "truth"),
    [("noisy/{}", "gt/{}.png"), ("{}/noisy", "{}/gt/0.png"), ("x/noisy/{}", "y/clean/{}/ref.png")],
)
def test_truths_in_a_parallel_tree(tmp_path, frames, truth):
    for scene in ("s1", "s2"):
        touch(tmp_path, *(f"{frames.format(scene)}/{k}.png" for k in range(3)), truth.format(scene))
    found = described(tmp_path, truth.format("*"))
    assert [each[0] for each in found] == [truth.format("s1"), truth.format("s2")]


@pytest.mark.parametrize(
    ("names", "glob", "named"),
    [
        ("1.png 2.png gt_a.png gt_b.png", "gt*", "gt_a.png.*gt_b.png"),
        ("1.png 2.png gt_1.png gt_7.png", "gt*", "gt_7.png"),
        ("1_1.png 1_2.png 2_1.png 2_2.png gt_1.png gt_2.png", "gt*", "1_1.png.*gt_1.png"),
        ("n/s/1.png n/s/2.png a/s/gt.png b/s/gt.png", "gt*", "a.s.gt.png.*b.s.gt.png"),
        ("1.png 2.png", "gt*", "matches --truth gt"),
        ("1.png 2.png", "*.png", "no frames"),
    ],
)
def test_what_is_ambiguous_is_an_error_that_names_the_files(tmp_path, names, glob, named):
    touch(tmp_path, *names.split())
    with pytest.raises(hp.ReadError, match=named):
        find_pairs(tmp_path, glob, 3)


@pytest.mark.parametrize("names", ["f1_noisy f2_noisy f1_clean f2_clean", "0 1 2 GT"])
def test_a_folder_that_looks_paired_is_no_burst(tmp_path, names):
    touch(tmp_path, *(f"{name}.png" for name in names.split()))
    with pytest.raises(hp.ReadError, match="--truth"):
        burst_files(tmp_path)
    assert find_pairs(tmp_path, seeming_truths(tmp_path), 3).pairs


@pytest.mark.parametrize(
    "names", ["GT_1,GT_2", "IMG_1,IMG_2,Mustang GT", "cleaner1,1", "a,b,target"]
)
def test_folders_that_only_have_such_words(tmp_path, names):
    touch(tmp_path, *(f"{name}.png" for name in names.split(",")))
    assert len(burst_files(tmp_path)) == len(names.split(","))
    assert seeming_truths(tmp_path) is None
