"""What speed.py runs in other processes.

Imports are made inside the functions, after `warm_up` has chosen the checkout. The timed work calls
only public names, so it runs on every release.
"""

import ctypes
import re
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from experiments.benchmarks.processes import Cost

CROPS, CROP_SIDE = 8, 64
# Quicker work is repeated for this long in each turn.
SHORTEST_TURN = 0.5  # seconds


def merging(preset: str, backend: str, frames, noise) -> Callable:
    import torch_hdrplus as hp

    model = hp.HDRPlus.from_preset(preset, backend).to(frames.device).requires_grad_(False)
    return lambda: model(frames, noise)


def backward_to_factors(preset: str, backend: str, frames, noise) -> Callable:
    import torch_hdrplus as hp

    model = hp.HDRPlus.from_preset(preset, backend).to(frames.device)
    return lambda: model(frames, noise).square().mean().backward()


def backward_to_frames(preset: str, backend: str, frames, noise) -> Callable:
    """On a batch of crops, as when a network is trained in front of the merge."""
    return backward_to_factors(preset, backend, batch_of_crops(frames).requires_grad_(), noise)


def batch_of_crops(frames):
    import torch

    return torch.stack(frames[..., :CROP_SIDE, :].split(CROP_SIDE, -1)[:CROPS])


def finishing(backend: str, frames, noise) -> Callable:
    import torch_hdrplus as hp

    merged, metadata = merging("adaptive", "auto", frames, noise)(), camera(noise)
    finisher = hp.Finisher(backend=backend).to(frames.device).requires_grad_(False)
    return lambda: finisher(merged, metadata)


# Each takes the frames and their noise, and returns a function that does the work once.
TASKS = {
    "kernels-paper": partial(merging, "paper", "native"),
    "kernels-adaptive": partial(merging, "adaptive", "native"),
    "kernels-deep": partial(merging, "deep", "native"),
    "torch-paper": partial(merging, "paper", "torch"),
    "torch-adaptive": partial(merging, "adaptive", "torch"),
    **{
        f"backward-{name}-{preset}{suffix}": partial(task, preset, backend)
        for suffix, backend in (("", "auto"), ("-torch", "torch"))
        for name, task in (("factors", backward_to_factors), ("frames", backward_to_frames))
        for preset in ("paper", "adaptive")
    },
    "finishing-kernels": partial(finishing, "native"),
    "finishing-torch": partial(finishing, "torch"),
}

_turn: Callable[[], Cost]


def warm_up(task: str, checkout: Path, burst: Path, device: str) -> None:
    """Gets this process ready for `take_turn`, with the package of `checkout`."""
    global _turn
    sys.path.insert(0, str(checkout))
    frames, noise = read_case(burst)
    work = TASKS[task](frames.to(device), noise)
    before = reset_peak_memory(device)
    work()

    def turn() -> Cost:
        times = []
        while sum(times) < SHORTEST_TURN:
            start = now(device)
            work()
            times.append(now(device) - start)
        return Cost(median(times), peak_memory(device) - before)

    _turn = turn


def take_turn() -> Cost:
    """The seconds of the task, and its peak memory above the input."""
    return _turn()


def now(device: str) -> float:
    import torch

    if device != "cpu":
        getattr(torch, torch.device(device).type).synchronize()
    return time.perf_counter()


def reset_peak_memory(device: str) -> int:
    """Returns the bytes that are in use."""
    import torch

    if device.startswith("cuda"):
        torch.cuda.reset_peak_memory_stats(device)
    else:
        # Memory that was freed but kept would hide the same amount of new use.
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
        Path("/proc/self/clear_refs").write_text("5")
    return peak_memory(device)


def peak_memory(device: str) -> int:
    import torch

    if device.startswith("cuda"):
        return torch.cuda.max_memory_allocated(device)
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def read_case(path: Path):
    import numpy as np
    import torch

    from experiments.benchmarks.cases import Case, linear_frames

    with np.load(path) as arrays:
        case = Case(**arrays)
    return torch.from_numpy(linear_frames(case)), case.noise.tolist()


def camera(noise):
    import torch

    import torch_hdrplus as hp

    return hp.Metadata(white_balance=(2.0, 1.0, 1.67), noise=torch.tensor(noise).expand(4, 2))


def write_speed_case(path: Path) -> None:
    import numpy as np

    from experiments.benchmarks.cases import speed_case

    np.savez(path, **speed_case()._asdict())


def write_frames(burst: Path, folder: Path, device: str) -> str:
    """Writes the burst as DNG files, and describes what is measured."""
    import torch

    from torch_hdrplus.io.writers.dng import write_camera_dng
    from torch_hdrplus.kernels.backend import describe

    frames, noise = read_case(burst)
    for index, planes in enumerate(frames):
        write_camera_dng(folder / f"frame-{index}.dng", planes, camera(noise), iso=800)
    where = f"{torch.get_num_threads()} threads, {describe()}" if device == "cpu" else device
    return f"Frames {tuple(frames.shape)}; torch {torch.__version__}; {where}"
