import pytest

import torch_hdrplus as hp
from tests.support.photos import write_photo
from torch_hdrplus.learning import SyntheticDataset, evaluate, open_dataset, tune
from torch_hdrplus.learning.datasets.folder import FolderDataset
from torch_hdrplus.learning.synthesis.scenes import procedural_scene


def test_photos_in_any_depth_and_case(tmp_path):
    for seed, name in enumerate(["a/10.JPG", "a/9.png", "b/été.jpeg", "b/x.tif", "a/.hidden.png"]):
        write_photo(tmp_path / name, procedural_scene(48, 64, seed))
    dataset = open_dataset(tmp_path)
    assert isinstance(dataset, SyntheticDataset)
    assert dataset.names[:5] == [
        "a/9.png #1",
        "a/10.JPG #1",
        "b/x.tif #1",
        "b/été.jpeg #1",
        "a/9.png #2",
    ]
    assert dataset.scene(0) == dataset.scene(4)


def test_folders_of_like_pictures_are_bursts(tmp_path):
    for seed in range(2):
        scene = procedural_scene(100, 100, seed)
        for shift in range(2):
            write_photo(tmp_path / f"shot{seed}" / f"{shift}.png", scene[:, shift:][:, :96])
    assert open_dataset(tmp_path).names == ["shot0", "shot1"]
    assert isinstance(open_dataset(tmp_path, "photos"), SyntheticDataset)


def test_raw_bursts_without_results(stand_in, own_copy):
    own = (own_copy / "bursts").rename(own_copy.parent / "holiday")
    assert isinstance(open_dataset(own), FolderDataset)
    assert len(open_dataset(own)) == 3
    assert "target" not in open_dataset(own)[0]
    assert len(open_dataset(next(own.iterdir()))) == 1
    assert open_dataset(stand_in, "bursts").target == "none"


def test_what_is_no_dataset(tmp_path):
    (tmp_path / "notes.txt").write_text("")
    for path, message in [("", "holds no"), ("notes.txt", "not a dataset"), ("gone", "no such")]:
        with pytest.raises(hp.ReadError, match=message):
            open_dataset(tmp_path / path)


@pytest.mark.parametrize("function", [tune, evaluate])
def test_a_path_in_place_of_a_dataset_points_to_open_dataset(function):
    with pytest.raises(hp.ArgumentError, match="open_dataset"):
        function(hp.HDRPlus(), "synthetic")
