"""What `--scale` adds to a burst's merge: its checks, and the full-colour merge."""

from pathlib import Path

from torch import Tensor

from torch_hdrplus.core.burst import MAX_SCALE, Burst
from torch_hdrplus.core.errors import ArgumentError, LimitError, UsageError
from torch_hdrplus.core.geometry import Box
from torch_hdrplus.core.system.memory import available_memory
from torch_hdrplus.finishing.finisher import Finisher
from torch_hdrplus.finishing.metering import clean_planes
from torch_hdrplus.finishing.tiling import assemble, tile_side
from torch_hdrplus.io.limits import MAX_PIXELS, MAX_SIDE
from torch_hdrplus.model import HDRPlus
from torch_hdrplus.resolving.interface import checked_layout

# For each pixel of the result: its three colours, the finished picture, and both files.
_RESULT_BYTES = 36
# The solver's workspace, for one piece.
_SOLVER_BYTES, _SOLVER_BYTES_PER_FRAME = 300 << 20, 3 << 20


def bytes_at_scale(pixels: int, count: int, scale: int) -> int:
    """The memory that `count` frames of so many pixels need beside the usual merge's."""
    solver = _SOLVER_BYTES + count * _SOLVER_BYTES_PER_FRAME
    return solver + _RESULT_BYTES * pixels * scale**2


def check_room(name: Path, size: tuple[int, int], count: int, scale: int, other: int) -> None:
    """Raise `LimitError` unless the result fits in a file, and in memory beside `other` bytes."""
    rows, columns = (scale * side for side in size)
    if rows * columns > MAX_PIXELS or max(rows, columns) > MAX_SIDE:
        raise LimitError(
            f"{name}: --scale {scale} would give {columns} x {rows} pixels, which pass the limit "
            f"of {MAX_PIXELS // 10**6} MP and {MAX_SIDE} pixels a side"
        )
    needs = [other + bytes_at_scale(size[0] * size[1], count, s) for s in range(1, scale + 1)]
    if (available := available_memory()) is not None and needs[-1] > available:
        fitting = sum(need <= available for need in needs)
        raise LimitError(
            f"{name}: --scale {scale} would need {needs[-1] / 1e9:.1f} GB of memory, but "
            f"{available / 1e9:.1f} GB is available; "
            + (f"--scale {fitting} fits" if fitting else "a merge without --scale needs less")
        )


def check_mosaic(name: Path, burst: Burst, scale: int) -> None:
    """Raise `UsageError` unless the burst can be merged to full colour."""
    try:
        checked_layout(burst.frames.shape[1], burst.metadata.pattern, scale)
    except ArgumentError as error:
        raise UsageError(f"{name}: {error}; leave out --scale") from None
    if scale * (burst.metadata.scale or 1) > MAX_SCALE:
        raise UsageError(f"{name}: it has a scale of {burst.metadata.scale} already")


def without_hot_pixels(merged: Tensor, burst: Burst, finisher: Finisher) -> Tensor:
    """The merge after that stage of the Finisher, which could not mend them in full colour."""
    metadata, stage = burst.metadata, finisher.settings()["hot_pixels"]
    if not stage["enabled"] or metadata.developed or metadata.scale:
        return merged
    values = {"hot_pixels": {key: merged.new_tensor(x) for key, x in stage.items()}}
    shot, read = burst.noise.to(merged).mean(0) / metadata.frame_count

    def clean(tile: Box) -> Tensor:
        return clean_planes(merged, tile, metadata, values, shot, read)

    return assemble(clean, Box(0, 0, *merged.shape[-2:]), tile_side(merged, False) // 2, 1, True)


def resolve_burst(
    model: HDRPlus, burst: Burst, motion: Tensor, merged: Tensor, scale: int
) -> Tensor:
    """`super_resolve`, but from a merge that is given, in the view of the burst's reference."""
    bracket = burst.bracket
    if bracket is not None:
        # The merge of a wide bracket holds highlights that its reference does not.
        white = bracket.white.clone()
        white[burst.reference] = white[burst.reference].clamp(min=1)
        bracket = bracket._replace(white=white)
    given = burst.frames, burst.noise, burst.reference, motion, bracket
    inputs, _ = model._check(*given, mask=None, tau=None, s=None)
    layout = checked_layout(len(merged), burst.metadata.pattern, scale)
    picture = model._resolve(inputs, model._calibrate(inputs), merged[None], layout)[0]
    # A DNG's black level makes room for the lowest value, and ringing is not worth that.
    return picture.clamp_(min=merged.amin().clamp(max=0))
