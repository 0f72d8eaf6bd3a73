"""Folders that hold several bursts, and those that only seem to."""

import functools
import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest
import skimage.data
from PIL import Image

import torch_hdrplus as hp
from tests.support.burst_files import assert_one_error, pixels_of
from tests.support.camera import expose, write_camera_file
from tests.support.commands import hdrplus
from torch_hdrplus.io.folders import splitting
from torch_hdrplus.io.folders.bursts import find_sources
from torch_hdrplus.learning import open_dataset

SUBJECTS = {"A": "astronaut", "B": "coffee", "C": "chelsea"}


@functools.cache
def subject(letter):
    """Linear light. "-" is a blank wall, and "P" is "A" with something else before it."""
    if letter == "P":
        scene = subject("A").copy()
        scene[110:200, 120:200] = subject("B")[60:150, 120:200]
        return scene
    if letter not in SUBJECTS:
        return np.full((240, 320, 3), 0.2)
    photo = Image.fromarray(getattr(skimage.data, SUBJECTS[letter])()).resize((320, 240))
    return 0.6 * (np.array(photo) / 255) ** 2.2


def shoot(folder, letters, seconds=None, names=None, gains=None, shake=10, exposure=None, **tags):
    """A handheld frame of each subject, at these times. A small letter is a smaller frame."""
    folder.mkdir(exist_ok=True, parents=True)
    rng = np.random.default_rng(len(letters))
    for index, letter in enumerate(letters):
        y, x = rng.integers(-shake, shake + 1, 2) + np.array([24, 32])
        view = subject(letter.upper())[y : y + 192, x : x + 256 - 32 * letter.islower()]
        pixels = expose(view * (gains[index] if gains else 1), noise=(2e-3, 2e-5), seed=index)
        exif = {"ISO": 400} | ({"ExposureTime": exposure} if exposure else {})
        if seconds:
            taken = datetime(2020, 12, 31, 23, 59) + timedelta(seconds=seconds[index])
            exif |= {"DateTimeOriginal": f"{taken:%Y:%m:%d %H:%M:%S}", "SubSecTime": f"{taken:%f}"}
        name = names[index] if names else f"IMG_{index:04}"
        write_camera_file(folder / f"{name}.dng", pixels, exif=exif, **tags)
    return folder


def lengths(folder):
    return [len(source.files) for source in find_sources([folder])[0]]


def bursts_at(*starts, frames=3):
    return [start + index / 10 for start in starts for index in range(frames)]


@pytest.mark.parametrize(
    "letters, seconds, expected",
    [
        ("AAABBBCCC", bursts_at(0, 3600, 7200), [3, 3, 3]),
        ("AAABBBAAA", bursts_at(0, 4, 8), [3, 3, 3]),
        ("AAAAAA", bursts_at(0, 3600), [3, 3]),
        ("------", bursts_at(0, 60), [3, 3]),
        ("AAA---", bursts_at(0, 60), [3, 3]),
        ("AAABAAA", [0, 0.1, 0.2, 20, 40, 40.1, 40.2], [3, 1, 3]),
        ("ABC", [0, 60, 120], [1, 1, 1]),
        ("A-B", [0, 3600, 7200], [1, 1, 1]),
        ("A-B", [0, 60, 120], [1, 1, 1]),
        ("---", [0, 3600, 7200], [1, 1, 1]),
        ("AAAAAAAAA", bursts_at(0, 60, 120), [3, 3, 3]),
        ("AAAAAAA", [0, 0.1, 0.2, 15, 40, 40.1, 40.2], [3, 1, 3]),
        ("AAAAAA", [0, 0, 1, 60, 61, 61], [3, 3]),
        ("AAAPPP", bursts_at(0, 6), [3, 3]),
        ("AAAPPP", [0, 1, 2, 19, 20, 21], [3, 3]),
        ("APA", [0, 3600, 7200], [1, 1, 1]),
        ("AAAAAAAA", [0, 0, 0, 1, 16, 16, 17, 17], [4, 4]),
        ("AAABBB", [0, 10, 20, 30, 40, 50], [3, 3]),
        ("AAAABBBB", bursts_at(0, 1.8, frames=4), [4, 4]),
        ("AAAAABBBBBAAAAA", range(15), [5, 5, 5]),
        ("AAAaaa", bursts_at(0, 5), [3, 3]),
        ("AAABBBBCC", None, [3, 4, 2]),
        ("AAAABBBBAAAAA", None, [4, 4, 5]),
        ("AAABBB", [0] * 6, [3, 3]),
        ("AAaa", None, [2, 2]),
    ],
)
def test_bursts_are_told_apart(tmp_path, letters, seconds, expected):
    assert lengths(shoot(tmp_path, letters, seconds)) == expected


@pytest.mark.parametrize(
    "letters, seconds, options",
    [
        ("AAAAA", [0, 30, 60, 90, 120], {}),
        ("AAAAA", [0, 3600, 7200, 10800, 14400], {}),
        ("AAAAA", [0, 1, 9, 120, 123], {"shake": 24}),
        ("AA", [0, 86400], {}),
        ("AAAAAA", [0, 30.2, 60.4, 115, 145.2, 175.4], {"exposure": 30}),  # a telescope dithers
        ("AAAAAA", bursts_at(0, 6), {}),
        ("AAAPPP", [0, 1, 2, 3, 4, 5], {}),  # someone walks in
        ("AAAAAA", [0, 5, 10, 70, 75, 80], {}),
        ("-----", [0, 45, 90, 135, 180], {}),
        ("AAAA", [0, 5, 10, 15], {"gains": [0.25, 1, 4, 8]}),
        ("AABAA", bursts_at(0, frames=5), {}),
        ("AAAAAAAAA", None, {"shake": 24}),
        ("AAAAAAAAA", range(9), {"shake": 24}),
    ],
)
def test_one_burst_stays_one_in_silence(tmp_path, letters, seconds, options):
    assert lengths(shoot(tmp_path, letters, seconds, **options)) == [len(letters)]
    assert len(hp.read_burst(tmp_path).frames) == len(letters)


@pytest.mark.parametrize(
    "letters, seconds, odd",
    [("AABAA", [0, 10, 20, 30, 40], 2), ("AAAAB", None, 4), ("BAAAA", None, 0)],
)
def test_a_stray_frame_stays_with_a_warning(tmp_path, letters, seconds, odd):
    with pytest.warns(hp.HDRPlusWarning, match=f"IMG_000{odd}.dng shows something else"):
        assert lengths(shoot(tmp_path, letters, seconds)) == [5]


@pytest.mark.parametrize("seed", range(6))
def test_any_card(tmp_path, seed):
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 5, 4).tolist()
    subjects = ["ABC"[step % 3] for step in rng.integers(1, 3, 4).cumsum()]
    letters = "".join(letter * count for letter, count in zip(subjects, counts, strict=True))
    starts = rng.choice([20, 200, 5000], 4).cumsum().tolist()
    seconds = [
        start + n / 5 for start, count in zip(starts, counts, strict=True) for n in range(count)
    ]
    names = [f"{number:x}" for number in rng.permutation(4096)[: len(letters)]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hp.HDRPlusWarning)
        assert lengths(shoot(tmp_path, letters, seconds, names)) == counts


def test_a_frame_of_another_size_is_still_an_error(tmp_path):
    assert_one_error(hdrplus("info", shoot(tmp_path, "AAaAA")), 1, "IMG_0002.dng is 224 x 192")


def test_a_fast_burst_is_not_decoded_for_it(tmp_path, monkeypatch):
    monkeypatch.setattr(splitting, "decode", None)
    assert lengths(shoot(tmp_path, "AAABBB", bursts_at(0, 3600))) == [3, 3]


def test_a_folder_that_names_its_reference_is_one_burst(tmp_path):
    (shoot(tmp_path, "AABB") / "reference_frame.txt").write_text("3")
    assert lengths(tmp_path) == [4]


@pytest.fixture
def card(tmp_path):
    return shoot(tmp_path / "card", "AAABBCC", [0, 0.1, 0.2, 30, 30.1, 3600, 3600.1])


STARTS = ["IMG_0000.dng", "IMG_0003.dng", "IMG_0005.dng"]


def test_read_burst_returns_one_and_warns(card):
    with pytest.warns(hp.HDRPlusWarning, match=f"seem to be 3, which begin at {', '.join(STARTS)}"):
        assert len(hp.read_burst(card).frames) == 7


def test_each_burst_gets_the_result_of_its_own_files(card, tmp_path):
    result = hdrplus("process", card, "-o", tmp_path / "out")
    assert not result.stderr and all(name in result.stdout.splitlines()[0] for name in STARTS)
    assert sorted(path.name + ".dng" for path in (tmp_path / "out").iterdir()) == STARTS
    hdrplus("process", *sorted(card.iterdir())[3:5], "-o", tmp_path / "alone.jpg")
    together = pixels_of(tmp_path / "out" / "IMG_0003" / "final.jpg")
    assert np.array_equal(together, pixels_of(tmp_path / "alone.jpg"))
    assert "3 skipped" in hdrplus("process", card, "-o", tmp_path / "out").stdout
    (card / "rgb2rgb.txt").write_text("1 0 0 0 1 0 0 0 1")
    assert "3 processed" in hdrplus("process", card, "-o", tmp_path / "out").stdout


def test_a_single_output_stops_with_the_list(card, tmp_path):
    result = hdrplus("process", card, "-o", tmp_path / "a.jpg")
    assert_one_error(result, 2, "3 bursts", *STARTS, "--one-burst")
    assert not (tmp_path / "a.jpg").exists()


def test_one_burst_turns_it_off(card, tmp_path):
    result = hdrplus("process", card, "-o", tmp_path / "a.jpg", "--one-burst")
    assert "7 frames" in result.stdout and "hardly used 4 of 7" in result.stderr
    assert "7 of 256 x 192" in hdrplus("info", card, "--one-burst").stdout


def test_cards_among_folders_and_a_damaged_file_in_one_burst(card, tmp_path):
    shoot(tmp_path / "other", "CC")
    (card / "IMG_0004.dng").write_bytes(b"II*\0")
    result = hdrplus("process", card, tmp_path / "other", "-o", out := tmp_path / "out")
    assert_one_error(result, 1, "IMG_0004.dng")
    found = sorted(path.parent.relative_to(out).as_posix() for path in out.rglob("final.jpg"))
    assert found == ["card/IMG_0000", "card/IMG_0005", "other"]


def test_info_lists_them(card):
    assert "IMG_0003: 2 frames of 256 x 192" in hdrplus("info", card).stdout


def test_a_dataset_is_split_alike(card):
    dataset = open_dataset(card)
    sources = find_sources([card])[0]
    assert dataset.names == [source.name.name for source in sources] and len(dataset) > 1
    assert dataset.example(1).burst.paths == tuple(dataset.files(1)) == sources[1].content
