"""A dataset in the layout and levels of Google's, whose results come from a model that we know."""

from dataclasses import replace
from pathlib import Path

import torch

import torch_hdrplus as hp
from torch_hdrplus.io.writers.dng import write_camera_dng
from torch_hdrplus.learning import SyntheticDataset

RESULTS = "results_20171023"
MERGED_LEVELS = {"black": 1020, "white": 16368}


def write_frames(folder: Path, frames: torch.Tensor, metadata: hp.Metadata) -> None:
    for number, frame in enumerate(frames):
        path = folder / f"payload_N{number:03d}.dng"
        write_camera_dng(path, frame, metadata, black=64, white=1023, iso=400, exposure_time=1 / 60)


@torch.no_grad()
def write_stand_in(
    root: Path,
    model: hp.HDRPlus,
    *,
    count: int,
    size: tuple[int, int],
    frames: int = 8,
    finisher: hp.Finisher | None = None,
    seed: int = 0,
) -> Path:
    """Write `count` synthetic bursts, and the model's merges of the files as they read back."""
    source = SyntheticDataset(count=count, size=size, frames=frames, iso=(100, 3200), seed=seed)
    for index in range(count):
        name, reference = f"0001_20160101_120000_{index:03d}", index % min(frames, 3)
        made = source.example(index).burst
        write_frames(root / "bursts" / name, made.frames.roll(reference, 0), made.metadata)
        burst = hp.read_burst(root / "bursts" / name, reference=reference)
        merged, results = model(burst.frames, burst.noise, reference), root / RESULTS / name
        write_camera_dng(results / "merged.dng", merged, burst.metadata, **MERGED_LEVELS)
        (results / "reference_frame.txt").write_text(f"{reference}\n")
        if finisher is not None:
            picture = finisher(merged, replace(burst.metadata, frame_count=frames))
            hp.write_picture(results / "final.jpg", picture)
    return root


def curve_error(found: hp.HDRPlus, wanted: hp.HDRPlus) -> float:
    """The largest relative error of s f(|ω|). It lies at a knot, for equally many slopes."""
    ours, theirs = (model.s * model.slopes.cumsum(0) for model in (found, wanted))
    return (ours / theirs - 1).abs().max().item()
