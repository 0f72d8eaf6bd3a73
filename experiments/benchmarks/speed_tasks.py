"""What benchmark.py runs in processes of their own. Each function imports torch for itself."""

import ctypes
import re
import time
from pathlib import Path
from typing import NamedTuple


class Task(NamedTuple):
    step: str
    preset: str
    backend: str


TASKS = {
    "Align + merge, `paper`, kernels": Task("both", "paper", "native"),
    "Align + merge, `adaptive`, kernels": Task("both", "adaptive", "native"),
    "Align + merge, `paper`, torch ops": Task("both", "paper", "torch"),
    "Align + merge, `adaptive`, torch ops": Task("both", "adaptive", "torch"),
    "Merge alone, `paper`, torch ops": Task("merge", "paper", "torch"),
    "Merge alone, `adaptive`, torch ops": Task("merge", "adaptive", "torch"),
    "Forward + backward, `paper`, torch ops": Task("gradients", "paper", "torch"),
    "Forward + backward, `adaptive`, torch ops": Task("gradients", "adaptive", "torch"),
    "Finishing, kernels": Task("finish", "adaptive", "native"),
    "Finishing, torch ops": Task("finish", "adaptive", "torch"),
}


def timed(work, device: str) -> float:
    import torch

    def now() -> float:
        if device != "cpu":
            getattr(torch, torch.device(device).type).synchronize()
        return time.perf_counter()

    start = now()
    work()
    return now() - start


def fft_floor(device: str) -> float:
    """The best of three timings of one real FFT for every tile of the burst."""
    import torch

    tiles = torch.rand(1024, 16, 16, device=device)

    def transform() -> None:
        for _ in range(1502):
            torch.fft.rfft2(tiles)

    return min(timed(transform, device) for _ in range(3))


def memory(device: str) -> tuple[int, int]:
    """The bytes in use now, and the most since the last call."""
    import torch

    if device.startswith("cuda"):
        found = torch.cuda.memory_allocated(device), torch.cuda.max_memory_allocated(device)
        torch.cuda.reset_peak_memory_stats(device)
        return found
    # Memory that was freed but kept would hide the same amount of new use.
    getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
    status = Path("/proc/self/status").read_text()
    Path("/proc/self/clear_refs").write_text("5")
    now, peak = (int(re.search(rf"{key}:\s*(\d+)", status)[1]) for key in ("VmRSS", "VmHWM"))
    return now * 1024, peak * 1024


def camera(noise):
    import torch

    import torch_hdrplus as hp

    return hp.Metadata(white_balance=(2.0, 1.0, 1.67), noise=torch.tensor(noise).expand(4, 2))


def prepare(task: Task, frames, noise):
    """A function that does the task once."""
    import torch

    import torch_hdrplus as hp

    model = hp.HDRPlus.from_preset(task.preset, task.backend).to(frames.device)
    if task.step == "gradients":
        return lambda: model(frames, noise).square().mean().backward()
    model.requires_grad_(False)
    if task.step == "both":
        return lambda: model(frames, noise)
    motion = hp.align(frames, settings=model.alignment)
    # Whole pixels in an integer tensor, as the model hands them to its own merge.
    motion = motion if model.alignment.subpixel else motion.to(torch.long)
    if task.step == "merge":
        return lambda: model(frames, noise, motion=motion)
    model.backend = "auto"
    merged = model(frames, noise, motion=motion)
    finisher = hp.Finisher(backend=task.backend).to(frames.device).requires_grad_(False)
    return lambda: finisher(merged, camera(noise))


def measure(task: Task, burst: Path, device: str, repeats: int):
    """Pairs of the task's seconds and the floor's, and its peak bytes above the input."""
    from cases import load_case

    frames, _, noise = load_case(burst)
    work = prepare(task, frames.to(device), noise)
    before, _ = memory(device)
    work()
    pairs = [(timed(work, device), fft_floor(device)) for _ in range(repeats)]
    return pairs, memory(device)[1] - before


def write_synthetic_case(path: Path) -> None:
    import numpy as np
    from cases import BLACK, WHITE

    from torch_hdrplus.core.mosaic import RGGB, unpack
    from torch_hdrplus.learning import synthetic_burst

    example = synthetic_burst(size=(3024, 4032), shake=12, seed=0)
    levels = unpack(example.burst.frames, RGGB) * (WHITE - BLACK) + BLACK
    frames = levels.round().clamp(0, WHITE).numpy().astype(np.uint16)
    truth, noise = unpack(example.target, RGGB).numpy(), example.burst.noise[0].numpy()
    np.savez(path, frames=frames, truth=truth, noise=noise)


def write_frames(burst: Path, folder: Path, device: str) -> str:
    """Writes the burst as DNG files, and describes what is measured."""
    import torch
    from cases import load_case

    from torch_hdrplus.io.writers.dng import write_camera_dng
    from torch_hdrplus.kernels.backend import describe

    frames, _, noise = load_case(burst)
    for index, planes in enumerate(frames):
        write_camera_dng(folder / f"frame-{index}.dng", planes, camera(noise), iso=800)
    where = f"{torch.get_num_threads()} threads, {describe()}" if device == "cpu" else device
    return f"Frames {tuple(frames.shape)}; torch {torch.__version__}; {where}"
