"""The check on first use: "auto" takes a kernel only if it matches the torch ops on a tiny burst.

That guards against a kernel that was compiled wrongly, and makes an edit to the torch ops count.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import FunctionType
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from torch_hdrplus.core.errors import warn
from torch_hdrplus.core.system.faults import is_full_gpu
from torch_hdrplus.core.system.torch_private import compile_time_constant
from torch_hdrplus.kernels.triton import launching

_TITLES = {"native": "C++", "triton": "Triton"}
# Beside its own package, the torch ops of any step draw on these.
_SHARED = ("torch_hdrplus.core.", "torch_hdrplus.sensor.noise.model")
_OWN_AND_LIBRARIES = ("torch_hdrplus", "torch", "numpy")


class Trial(NamedTuple):
    """A small piece of the work that a kernel does.

    Attributes:
        step: What the work is called in a warning.
        run: `run(like, backend, *arguments)` gives its results, with the device and type of `like`.
        tolerance: Of the largest value of each result.
    """

    step: str
    run: Callable[..., Sequence[Tensor]]
    arguments: tuple[int, ...]
    tolerance: float


class _Definitions:
    """Remembers what each name in a package stands for, so as to notice a patch or a reload."""

    def __init__(self, package: str) -> None:
        prefixes = (package, *_SHARED)
        modules = [x for name, x in sys.modules.copy().items() if name.startswith(prefixes)]
        spaces: list[Mapping[str, Any]] = [vars(x) for x in modules]
        classes = [x for space in spaces for x in space.values() if isinstance(x, type)]
        spaces += [vars(x) for x in classes if x.__module__.startswith(prefixes)]
        self._names = [(space, name, x) for space in spaces for name, x in dict(space).items()]
        # A function from outside may read anything, such as the variable of a sweep.
        self.patched = any(_is_foreign(x) for module in modules for x in vars(module).values())

    def changed(self) -> bool:
        return any(space.get(name) is not value for space, name, value in self._names)


def _is_foreign(value: object) -> bool:
    if isinstance(value, FunctionType):
        home = str(value.__globals__.get("__name__")).partition(".")[0]
        return home not in sys.stdlib_module_names and home not in _OWN_AND_LIBRARIES
    return isinstance(value, partial | nn.Module) or type(value).__module__ == "unittest.mock"


class _Record(NamedTuple):
    """What is known of a step's kernels on a device, for as long as its torch ops stay the same."""

    definitions: _Definitions
    passed: set[object]
    failed: set[object]


_records: dict[tuple[str, str, str], _Record] = {}


@compile_time_constant
def trusted(kernel: str, device: str, *fields: Any) -> bool:
    """Whether a kernel passes the `Trial` with these fields. It warns once if it does not."""
    trial = Trial(*fields)
    if kernel == "triton" and device in launching.faults:
        return False
    record = _records.get(key := (kernel, device, trial.step))
    if record is None or record.definitions.changed():
        package = ".".join(trial.run.__module__.split(".")[:2])
        record = _records[key] = _Record(_Definitions(package), set(), set())
    if record.failed or trial in record.passed:
        return not record.failed
    if device.startswith("cuda") and torch.cuda.is_current_stream_capturing():
        return False  # A CUDA graph is being recorded, so no result can be read.
    # Another thread has none of the caller's modes, such as autocast and `no_grad`.
    with ThreadPoolExecutor(1, initializer=_keep_autograd_here) as pool:
        complaint = pool.submit(_complaint, kernel, device, trial).result()
    if not complaint and not record.definitions.patched:
        record.passed.add(trial)
    if complaint:
        record.failed.add(trial)
        warn(f'{complaint}. The backend "torch" uses them without this warning')
    return not complaint


def _keep_autograd_here() -> None:
    """A trial can start in a backward pass. The GPU's own autograd thread then waits for it."""
    torch.autograd.set_multithreading_enabled(False)


def _complaint(kernel: str, device: str, trial: Trial) -> str | None:
    try:
        fault = launching.obstacle(torch.device(device).type) if kernel == "triton" else None
        like = torch.empty(0, dtype=torch.float32, device=device)
        results = [] if fault else [x.cpu() for x in trial.run(like, kernel, *trial.arguments)]
    except launching.LaunchError as error:
        fault = str(error)
    except Exception as error:  # Compilers and drivers raise all kinds.
        if is_full_gpu(error):  # That says nothing of the kernel.
            raise
        fault = f"a {_TITLES[kernel]} kernel failed ({_named(error)})"
    if fault and kernel == "triton":
        launching.faults[device] = fault
    if fault:
        return f"torch ops are used on {device}, since {fault}"
    try:
        # In float32, a lower precision that the caller chose for matrix products would count too.
        expected = trial.run(
            torch.empty(0, dtype=torch.float64, device="cpu"), "torch", *trial.arguments
        )
    except Exception as error:  # An edit may serve the caller's input, and not this one.
        return f"torch ops do {trial.step}, since they fail on its kernel's check ({_named(error)})"
    if all(_agree(*pair, trial.tolerance) for pair in zip(results, expected, strict=True)):
        return None
    return (
        f"the {_TITLES[kernel]} kernel for {trial.step} gives other results than the torch ops, as "
        f"it does when an equation was changed. So the slower torch ops are used on {device}"
    )


def _agree(found: Tensor, expected: Tensor, tolerance: float) -> bool:
    # An equation may have been given a parameter that has not changed any value yet.
    alike = (found.shape, found.requires_grad) == (expected.shape, expected.requires_grad)
    return alike and bool((found - expected).abs().max() <= tolerance * expected.abs().max())


def _named(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip()[:300]}"
