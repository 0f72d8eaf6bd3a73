"""SyntheticBurst's layout and protocol, on files that follow its recipe."""

import pickle
import shutil

import cv2
import numpy as np
import pytest
import skimage.data
import torch

import torch_hdrplus as hp
from tests.support.colour_bursts import write_synthetic_burst
from tests.support.commands import hdrplus
from torch_hdrplus.learning import evaluate, open_dataset, psnr
from torch_hdrplus.learning.metrics import synthetic_burst_pair


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the pickle was loaded",)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("SyntheticBurstVal")
    for number, photo in enumerate([skimage.data.astronaut(), skimage.data.coffee()]):
        write_synthetic_burst(root, number, photo, number, side=192, count=6, shot=2e-4)
        (root / f"gt/{number:04}/meta_info.pkl").write_bytes(pickle.dumps(Trap()))
    return root


def test_the_files_are_read_as_the_papers_read_them(root):
    dataset = open_dataset(root)
    assert dataset.names == ["0000", "0001"] and "SyntheticBurst" in dataset.description
    item = dataset[1]
    for found, name in (
        (item["frames"][5], "bursts/0001/im_raw_05"),
        (item["target"], "gt/0001/im_rgb"),
    ):
        expected = cv2.imread(str(root / f"{name}.png"), cv2.IMREAD_UNCHANGED) / 2**14
        assert np.array_equal(found.permute(1, 2, 0), expected)


def test_the_result_is_moved_back_by_a_pixel_and_a_half():
    y, x = torch.meshgrid(torch.arange(100.0), torch.arange(120.0), indexing="ij")
    result, truth = synthetic_burst_pair((y - 1.5 + 2 * (x - 1.5)) / 400, (y + 2 * x) / 400)
    assert truth.shape == (20, 40)
    torch.testing.assert_close(result, truth)


def test_the_score_is_far_above_that_of_one_frame_or_of_no_offset(root):
    model, dataset = hp.HDRPlus.from_preset("adaptive").requires_grad_(False), open_dataset(root)
    scores, item = evaluate(model, dataset).scores["0000"], dataset[0]
    result = model.super_resolve(item["frames"], item["noise"], scale=4).clamp(0, 1)
    unmoved = psnr(result[:, 40:-40, 40:-40], item["target"][:, 40:-40, 40:-40])
    assert scores["merged_psnr"] > max(scores["reference_psnr"], unmoved) + 1.5


def test_the_commands(root, tmp_path):
    result = hdrplus(
        "tune", root, "-o", tmp_path / "a.json", "--steps", 2, "--batch", 1, "--train", "resolving"
    )
    assert result.exit_code == 0 and "Trained resolving" in result.stdout, result.output
    shipped, tuned = (
        hp.HDRPlus.from_preset(x).resolving.table() for x in ("adaptive", tmp_path / "a.json")
    )
    assert torch.allclose(shipped[0], tuned[0]) and not torch.allclose(shipped[1], tuned[1])
    result = hdrplus("eval", root, "--preset", tmp_path / "a.json", "-o", tmp_path)
    assert result.exit_code == 0 and "SyntheticBurst protocol" in result.stdout, result.output


@pytest.mark.parametrize(
    "name, content, words",
    [
        ("bursts/0000/im_raw_00.png", None, "lacks im_raw_00.png"),
        ("bursts/0000/im_raw_02.png", b"", "im_raw_02.png: it is truncated"),
        ("bursts/0000/im_raw_02.png", np.zeros((24, 24, 4), np.uint8), "must be a 16-bit PNG"),
        ("bursts/0000/im_raw_02.png", np.zeros((20, 24, 4), np.uint16), "another size"),
        ("gt/0000/im_rgb.png", np.zeros((96, 96, 3), np.uint16), "must be 192 x 192"),
        ("gt/0000/im_rgb.png", None, "im_rgb.png: No such file"),
    ],
)
def test_a_damaged_burst_is_named(root, tmp_path, name, content, words):
    path = shutil.copytree(root, tmp_path / "set") / name
    path.unlink()
    if isinstance(content, bytes):
        path.write_bytes(content)
    elif content is not None:
        cv2.imwrite(str(path), content)
    with pytest.raises(hp.ReadError, match=words):
        open_dataset(tmp_path / "set").example(0)
