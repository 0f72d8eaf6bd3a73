"""Small bursts on disk, and what the commands make of them."""

import functools
from dataclasses import replace

import cv2

import torch_hdrplus as hp
from torch_hdrplus.io.writers.dng import write_camera_dng
from torch_hdrplus.learning import psnr, synthetic_burst


@functools.cache
def example(seed=0, size=(96, 128), frames=4):
    return synthetic_burst(size=size, frames=frames, shake=2, objects=0, seed=seed)


def save_burst(folder, seed=0, *, profile=True, iso=None, **shape):
    """Write a burst as a camera would, and return its folder."""
    burst = example(seed, **shape).burst
    metadata = burst.metadata if profile else replace(burst.metadata, noise=None)
    for index, planes in enumerate(burst.frames):
        write_camera_dng(folder / f"payload_N{index:03}.dng", planes, metadata, iso=iso)
    return folder


def planes_of(path):
    return hp.read_burst(path, noise=(1e-3, 1e-6)).frames[0]


def gain(merged, seed=0):
    """Decibels by which a merged DNG beats the first frame of its burst."""
    truth = example(seed).target
    return psnr(planes_of(merged), truth) - psnr(example(seed).burst.frames[0], truth)


def pixels_of(path):
    """`(rows, columns, 3)` RGB, at the file's own depth."""
    return cv2.imread(str(path), cv2.IMREAD_UNCHANGED)[..., ::-1]


def snapshot(folder):
    """Every file and folder below `folder`, hidden ones too, with each file's bytes."""
    return {
        str(path.relative_to(folder)): path.read_bytes() if path.is_file() else None
        for path in folder.rglob("*")
    }


def assert_one_error(result, status, *words):
    errors = [line for line in result.stderr.splitlines() if not line.startswith("warning: ")]
    assert result.exit_code == status, result.output
    assert len(errors) == 1, errors
    assert errors[0].startswith("error: ")
    assert "unexpected" not in errors[0]
    for word in words:
        assert str(word) in errors[0]
