"""The move to the plain mean in Triton, forward and backward. Twin: merging/adaptive/shadows.py"""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from torch_hdrplus.kernels.triton.arguments import ShadowResults, Shadows
from torch_hdrplus.kernels.triton.launching import block, launch, power_of_two
from torch_hdrplus.kernels.triton.steps import define_step, run_step

_PIXELS = 256


def move_to_mean(shadows: Shadows, plain: Callable[..., Tensor], backend: str) -> Tensor:
    """The moved `(B, C, H, W)` planes. `plain(*shadows)` is the twin in torch ops."""
    return run_step("triton_shadows", 1, shadows, 0, lambda *same: (plain(*same),), backend)[0]


def _allocate(tensors: list[Any]) -> list[Tensor]:
    shadows = Shadows(*tensors)
    return [like.new_empty(like.shape) for like in (shadows.merged, shadows.merged, shadows.shot)]


def _programs(shadows: Shadows) -> int:
    batch, _, height, width = shadows.merged.shape
    return batch * -(-height * width // block(_PIXELS))


def _launch(kernel: Any, shadows: Shadows, **more: Any) -> None:
    planes, height, width = shadows.merged.shape[1:]
    more |= {"PLANES": planes, "DEPTH": power_of_two(planes), "PIXELS": block(_PIXELS)}
    more |= {"shadows": shadows, "height": height, "width": width}
    launch(kernel, _programs(shadows), shadows.merged.device, **more)


def _grid(shadows: Shadows) -> dict[str, int]:
    return dict(zip(("count", "rows", "columns"), shadows.shifts.shape[1:4], strict=True))


def _forward(tensors: list[Any], _: int, buffers: list[Tensor]) -> None:
    from torch_hdrplus.kernels.triton.programs.adaptive import shadows as programs

    shadows, results = Shadows(*tensors), ShadowResults(*buffers)
    _launch(programs.measure_shadows, shadows, results=results, **_grid(shadows))
    _launch(programs.move_shadows, shadows, results=results)


def _backward(
    tensors: list[Any], _: int, buffers: Any, outer: list[Tensor], wanted: list[bool]
) -> Shadows:
    from torch_hdrplus.kernels.triton.programs.adaptive.backward import shadows as programs

    shadows, to_frames = Shadows(*tensors), wanted[0]
    empty, maps = shadows.merged.new_empty, shadows.shot.shape
    by = Shadows(
        frames=shadows.frames.new_zeros(shadows.frames.shape if to_frames else 1),
        shifts=None,
        shares=None,
        merged=empty(shadows.merged.shape),
        shot=empty(maps),
        read=empty(maps),
        excess=empty(maps),
        numbers=empty(_programs(shadows), 2),
    )
    both = {"results": ShadowResults(None, *buffers), "by_moved": outer[0], "by_R_3x3": empty(maps)}
    _launch(programs.move_backward, shadows, by=by, **both)
    both |= {"to_frames": int(to_frames), **_grid(shadows)}
    _launch(programs.measure_backward, shadows, by=by, **both)
    return by


define_step("triton_shadows", _allocate, _forward, _backward)
