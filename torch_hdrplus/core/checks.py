"""Checks of callers' arguments. They read shapes and plain numbers, never a tensor's values."""

import operator
from collections.abc import Sequence

import torch
from torch import Tensor

from torch_hdrplus.core.errors import ArgumentError, warn


def check_frames(frames: Tensor) -> None:
    """Frames must be a non-empty floating-point `(..., N, C, H, W)` tensor."""
    if not isinstance(frames, Tensor):
        raise ArgumentError(f"frames must be a torch tensor, not {type(frames).__name__}")
    if frames.dim() < 4 or frames.numel() == 0:
        raise ArgumentError(
            f"frames must have the shape (..., N, C, H, W), with no size 0, "
            f"but have {tuple(frames.shape)}"
        )
    if not frames.is_floating_point():
        raise ArgumentError(
            f"frames must be floating-point, with black at 0 and white at 1, not {frames.dtype}"
        )
    # Under `torch.compile` this makes constants of all sizes but the batch's, so that the code for
    # a tile is as fast with `dynamic=True` as without.
    for size in frames.shape[-4:]:
        operator.index(size)


def reference_index(reference: int, count: int) -> int:
    """The reference as an index in [0, count). Negative values count from the end."""
    try:
        # `operator.index` would tie a compiled graph to this value.
        index = reference if isinstance(reference, int) else operator.index(reference)
    except TypeError:
        found = "a tensor" if isinstance(reference, Tensor) else repr(reference)
        raise ArgumentError(
            f"reference must be one whole number, or a tensor of them, not {found}"
        ) from None
    if not -count <= index < count:
        raise ArgumentError(f"reference is {index}, but the burst has {count} frames")
    return index % count


def non_negative(name: str, value: object, like: Tensor) -> Tensor:
    """A number, a sequence or a tensor, as a tensor on the device and in the type of `like`."""
    if isinstance(value, Tensor):
        return value.to(like.device, like.dtype)
    if isinstance(value, int | float):
        if not value >= 0:
            raise ArgumentError(f"{name} must be 0 or more, not {value}")
        return like.new_full((), value)
    if hasattr(value, "tolist"):
        return non_negative(name, value.tolist(), like)
    if isinstance(value, list | tuple) and value:
        parts = [non_negative(name, part, like) for part in value]
        if all(part.shape == parts[0].shape for part in parts):
            return torch.stack(parts)
    raise ArgumentError(f"{name} must be a number, a tensor or an array of numbers, not {value!r}")


def broadcast(name: str, value: Tensor, shape: Sequence[int], letters: str) -> Tensor:
    """Expand `value` to `shape`, which the error message spells as `letters`."""
    if not broadcasts(value.shape, shape):
        raise ArgumentError(
            f"{name} must broadcast to {letters}, here {tuple(shape)}, "
            f"but has the shape {tuple(value.shape)}"
        )
    return value.expand(tuple(shape))


def check_map_intent(name: str, value: object, frames: Tensor) -> None:
    """Warn of a `(..., C, y, x)` map whose C may have been meant as the batch's last dimension."""
    if torch.compiler.is_compiling() or not isinstance(value, Tensor):
        return
    given, batch = value.shape[:-2], frames.shape[:-4]
    if given and given[-1] == frames.shape[-3] > 1 and broadcasts(given, batch):
        for_planes = ", ".join(["None"] * (len(batch) + 1 - len(given)))
        warn(
            f"{name}, {tuple(value.shape)}, fits both the batch and the planes, and is read as one "
            f"map for each plane. To say so, give `{name}[{for_planes}]`; to have one for each "
            f"burst, give `{name}.unsqueeze(-3)`"
        )


def broadcasts(shape: Sequence[int], target: Sequence[int]) -> bool:
    """Whether a tensor of `shape` can be expanded to `target`."""
    pairs = zip(shape[::-1], target[::-1], strict=False)
    return len(shape) <= len(target) and all(have == 1 or have == want for have, want in pairs)
