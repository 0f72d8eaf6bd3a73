"""The check on first use, by which "auto" comes to trust the Triton kernels on a GPU."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import torch
from torch import Tensor

from torch_hdrplus.core.errors import warn
from torch_hdrplus.core.system.torch_private import compile_time_constant
from torch_hdrplus.kernels.triton import launching

# Does some work on `(N, C, H, W)` frames with the backend that is named.
Trial = Callable[[Tensor, str], Sequence[Tensor]]

# Of a result's largest value. Rounding stays a hundred times below it, and TF32 would not.
_TOLERANCE = 1e-4

_passed: set[tuple[str, Trial, bool]] = set()
# Why each device that has failed a trial uses torch ops.
faults: dict[str, str] = {}


@compile_time_constant
def trusted(device: str, trial: Trial) -> bool:
    """Whether the kernels give what torch ops do. After one failure, a device uses none of them."""
    # Deterministic mode leaves a kernel out, which is then still unchecked.
    checked = device, trial, torch.are_deterministic_algorithms_enabled()
    if device in faults or checked in _passed:
        return device not in faults
    if device.startswith("cuda") and torch.cuda.is_current_stream_capturing():
        return False  # A CUDA graph is being recorded, so no result can be read.
    # Another thread has none of the caller's modes, such as autocast and `no_grad`.
    with ThreadPoolExecutor(1) as pool:
        fault = pool.submit(_fault, torch.device(device), trial).result()
    if fault is None:
        _passed.add(checked)
    else:
        faults[device] = fault
        warn(f'torch ops are used on {device}, since {fault}. The backend "torch" does not try')
    return fault is None


def _fault(device: torch.device, trial: Trial) -> str | None:
    if obstacle := launching.obstacle(device.type):
        return obstacle
    frames = _small_burst()
    try:
        results = [result.cpu() for result in trial(frames.to(device), "triton")]
    except Exception as error:  # Compilers and drivers raise all kinds.
        return f"a Triton kernel failed ({type(error).__name__}: {str(error).strip()[:300]})"
    for found, expected in zip(results, trial(frames, "torch"), strict=True):
        if not (found - expected).abs().max() <= _TOLERANCE * expected.abs().max():
            return "a Triton kernel gave other results than torch ops"
    return None


def _small_burst() -> Tensor:
    """Two noisy views of a texture, just large enough for two levels of the paper's pyramid."""
    generator = torch.Generator().manual_seed(0)
    scene = torch.rand(1, 40, 40, generator=generator, dtype=torch.float32, device="cpu")
    frames = torch.stack([scene[:, 2:34, 5:38], scene[:, 4:36, 2:35]])
    return frames + torch.empty_like(frames).normal_(0, 0.02, generator=generator)
