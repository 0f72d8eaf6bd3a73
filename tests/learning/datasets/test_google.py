import shutil
from dataclasses import replace

import pytest
import torch
from torch.nn.functional import pad

import torch_hdrplus as hp
from tests.support.stand_in import MERGED_LEVELS, RESULTS, write_frames
from torch_hdrplus.core.mosaic import BAYER_PATTERNS, RGGB, join_planes, split_planes
from torch_hdrplus.io.writers.dng import write_camera_dng
from torch_hdrplus.learning import GoogleDataset, open_dataset
from torch_hdrplus.learning.synthesis.camera import add_noise

NAME = "0001_20160101_120000_001"
ONE_LEVEL = 1 / (16368 - 1020)


def rewrite_result(root, change, tag=RGGB):
    path = root / RESULTS / NAME / "merged.dng"
    merged = hp.read_burst(path)
    mosaic = change(join_planes(merged.frames[0], RGGB))
    metadata = hp.Metadata(pattern=tag, size=tuple(mosaic.shape), white_balance=(2, 1, 2))
    write_camera_dng(path, split_planes(mosaic, tag), metadata, **MERGED_LEVELS)


def assert_is_our_merge(example):
    burst = example.burst
    with torch.no_grad():
        merged = hp.HDRPlus(20, 1)(burst.frames, burst.noise, burst.reference)
    difference = example.known(merged.clamp(max=1) - example.target)
    assert difference.abs().max() < ONE_LEVEL


def test_each_file_is_normalised_by_its_own_levels(stand_in):
    dataset = GoogleDataset(stand_in)
    for index in range(3):
        example = dataset.example(index)
        assert (example.burst.reference, example.valid) == (index, None)
        assert_is_our_merge(example)
    assert torch.equal(dataset[2]["frames"][0], example.burst.frames[2])


@pytest.mark.parametrize(
    ("change", "valid"),
    [
        (lambda m: pad(m, (0, 0, 8, 0)), None),
        (lambda m: pad(m, (3, 6, 5, 1)), None),
        (lambda m: pad(m[8:], (0, 0, 8, 0)), (4, 0, 60, 80)),
        (lambda m: pad(m[:-8], (0, 0, 8, 0)), (0, 0, 60, 80)),
        (lambda m: m[1:-1], (1, 0, 62, 80)),
        (lambda m: m[21:101, 30:130], (11, 15, 39, 50)),
        (lambda m: pad(m[:, 10:], (0, 0, 4, 4)), (0, 5, 64, 75)),
    ],
    ids=["masked rows", "odd margins", "blacked rows", "slid", "phase", "zoom", "mixed"],
)
def test_margins_are_reconciled(own_copy, change, valid):
    rewrite_result(own_copy, change)
    example = GoogleDataset(own_copy).example(1)
    assert example.valid == valid
    assert_is_our_merge(example)


@pytest.mark.parametrize("tag", BAYER_PATTERNS[1:])
def test_a_wrong_bayer_tag_is_ignored(own_copy, tag):
    rewrite_result(own_copy, lambda mosaic: mosaic, tag)
    assert_is_our_merge(GoogleDataset(own_copy).example(1))


@pytest.mark.parametrize(
    "change",
    [lambda m: m.flip(0, 1), lambda m: m * 0.7, lambda m: m * 0, lambda m: m.T.contiguous()],
    ids=["turned", "darker", "black", "transposed"],
)
def test_another_picture_is_refused(own_copy, change):
    rewrite_result(own_copy, change)
    with pytest.raises(hp.ReadError, match="does not show the reference"):
        GoogleDataset(own_copy).example(1)


@pytest.mark.parametrize(("text", "message"), [("3", "based on frame 1"), ("4", "4 frames")])
def test_a_wrong_reference_is_refused(own_copy, text, message):
    (own_copy / RESULTS / NAME / "reference_frame.txt").write_text(text)
    with pytest.raises(hp.ReadError, match=message):
        GoogleDataset(own_copy).example(1)


def test_a_missing_reference_is_found(own_copy):
    (own_copy / RESULTS / NAME / "reference_frame.txt").unlink()
    assert GoogleDataset(own_copy).example(1).burst.reference == 1


@pytest.mark.parametrize("tags", [{"iso": 400, "exposure_time": 1 / 15}, {}])
def test_a_trailing_long_exposure_is_left_out(own_copy, tags):
    burst = hp.read_burst(own_copy / "bursts" / NAME)
    long = (4 * burst.frames[0]).clamp(max=1)
    write_camera_dng(own_copy / "bursts" / NAME / "payload_N004.dng", long, burst.metadata, **tags)
    example = GoogleDataset(own_copy).example(1)
    assert (len(example.burst.frames), example.burst.bracket) == (4, None)
    assert_is_our_merge(example)


def test_which_results_are_used(own_copy):
    older = shutil.copytree(own_copy / RESULTS, own_copy / "results_20161014")
    for path in (own_copy, own_copy.parent, own_copy / "bursts"):
        assert open_dataset(path).results == own_copy / RESULTS
    assert open_dataset(older).results == GoogleDataset(own_copy, "20161014").results == older
    with pytest.raises(hp.ReadError, match="it has results_20161014, results_20171023"):
        GoogleDataset(own_copy, "2030")


@pytest.mark.filterwarnings("error:.*merged.dng")
def test_googles_own_result_is_laid_on_frames_around_it(data, tmp_path):
    """Its frames are not to be had, so they are its own pixels, with noise and a wider view."""
    shutil.copytree(
        data / "google-result", tmp_path / RESULTS / "real", copy_function=shutil.copyfile
    )
    (tmp_path / RESULTS / "real" / "reference_frame.txt").write_text("0")
    real = hp.read_burst(data / "google-result" / "merged.dng", pattern="GRBG")
    mosaic = join_planes(real.frames[0], ("GR", "BG"))
    wide = pad(mosaic[None], (40, 24, 21, 33), mode="reflect")[0]
    truth = split_planes(wide, ("BG", "GR"))
    frames = add_noise(truth.clamp(min=0).expand(2, -1, -1, -1), (1e-3, 5e-6), seed=0)
    metadata = replace(
        hp.Metadata(), pattern=("BG", "GR"), noise=real.noise, white_balance=(2, 1, 2)
    )
    write_frames(tmp_path / "bursts" / "real", frames, metadata)
    shutil.copytree(
        data / "sidecars",
        tmp_path / "bursts" / "real",
        dirs_exist_ok=True,
        copy_function=shutil.copyfile,
    )

    example = GoogleDataset(tmp_path).example(0)
    assert example.valid == (11, 20, 722, 964)
    assert torch.allclose(example.known(example.target), example.known(truth), atol=1e-4)
