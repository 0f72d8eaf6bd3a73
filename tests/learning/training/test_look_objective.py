import cv2
import numpy as np
import pytest
import torch

import torch_hdrplus as hp
from tests.support.stand_in import RESULTS, write_stand_in
from torch_hdrplus.core.srgb import encode_srgb
from torch_hdrplus.learning import GoogleDataset, tune
from torch_hdrplus.learning.synthesis.scenes import procedural_scene
from torch_hdrplus.learning.training.registration import covered_box, pull_back, register


def grey_scene(seed):
    return encode_srgb(procedural_scene(240, 320, seed).mean(0)).clamp(0, 1).numpy()


@pytest.mark.parametrize(
    ("change", "box", "tolerance"),
    [
        (lambda p: p, (0, 0, 240, 320), 1e-6),
        (lambda p: np.rot90(p[8:-8, 5:-8]), (8, 5, 224, 307), 1e-6),
        (lambda p: p[::-1], (0, 0, 240, 320), 1e-6),
        (
            lambda p: cv2.resize(np.rot90(p[40:190, 60:260], -1), (315, 420)),
            (40, 60, 150, 200),
            0.01,
        ),
        (lambda p: cv2.resize(p, (160, 120), interpolation=cv2.INTER_AREA), (0, 0, 240, 320), 0.02),
    ],
    ids=["same", "cropped and turned", "mirrored", "zoomed", "smaller"],
)
def test_a_finished_picture_is_found_on_the_sensor(change, box, tolerance):
    ours = grey_scene(0)
    theirs = np.ascontiguousarray(change(ours**1.5))
    mapping = register(ours, theirs)
    top, left, rows, columns = covered_box(mapping, ours.shape, theirs.shape)
    assert (top, left, rows, columns) == pytest.approx(box, abs=2)
    difference = pull_back(theirs, mapping, ours.shape) - ours**1.5
    assert np.abs(difference[top : top + rows, left : left + columns]).mean() < tolerance


def test_another_scene_is_refused():
    for theirs in (grey_scene(1), np.zeros((240, 320), np.float32)):
        with pytest.raises(hp.ReadError, match="does not show"):
            register(grey_scene(0), theirs)


def test_the_look_of_the_finals_is_recovered(tmp_path):
    wanted = hp.Finisher(colour_matrix={"saturation": 1.3}, white_balance={"red": 1.15})
    write_stand_in(tmp_path, hp.HDRPlus(), count=2, size=(192, 256), frames=3, finisher=wanted)
    for final in (tmp_path / RESULTS).glob("*/final.jpg"):
        cv2.imwrite(str(final), np.rot90(cv2.imread(str(final))[8:-8, 8:-8]))
    model, finisher = hp.HDRPlus(), hp.Finisher()
    tuning = tune(
        model, GoogleDataset(tmp_path), target="final", finisher=finisher, steps=60, batch=1
    )
    found = finisher.settings()
    assert found["colour_matrix"]["saturation"] == pytest.approx(1.3, abs=0.1)
    assert found["white_balance"]["red"] == pytest.approx(1.15, abs=0.04)
    assert found["dither"] == wanted.settings()["dither"]
    assert not torch.equal(model.tau, hp.HDRPlus().tau)
    assert tuning.validations[-1].loss < 0.7
