"""Bursts that differ in reference or length, brought to one reference and one length."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import is_readable
from torch_hdrplus.core.checks import broadcast, reference_index
from torch_hdrplus.core.errors import ArgumentError

Reference = int | Tensor


class FrameOrder(NamedTuple):
    """Where the caller's frames go, in a batch that is flattened to `(B, N, ...)`.

    With one reference and no mask, nothing moves. Otherwise each burst's reference changes places
    with its frame 0, and a copy of it replaces the padding, whose values are then never read.

    Attributes:
        reference: The place of every burst's reference.
        swap: `(B, N)` the caller's index of the frame in each place, or None if nothing moves.
        present: `(B, N)` bool, False in the places of padding. None if there is no mask.
    """

    reference: int
    swap: Tensor | None = None
    present: Tensor | None = None

    def arrange(self, per_frame: Tensor) -> Tensor:
        """A `(B, N, ...)` tensor in the new order."""
        if self.swap is None or self.present is None:
            return self.restore(per_frame)
        return _pick(per_frame, torch.where(self.present, self.swap, self.swap[:, :1]))

    def restore(self, per_frame: Tensor) -> Tensor:
        """A `(B, N, ...)` tensor back in the caller's order."""
        return per_frame if self.swap is None else _pick(per_frame, self.swap)


def frame_order(frames: Tensor, reference: Reference, mask: Tensor | None = None) -> FrameOrder:
    """Check the reference and the mask of `(..., N, C, H, W)` frames."""
    *leading, count = frames.shape[:-3]
    if isinstance(reference, Tensor) and reference.numel() == 1 and is_readable(reference):
        reference = int(_whole_numbers(reference))
    if isinstance(reference, Tensor):
        first = _references(reference, leading, count)
    else:
        index = reference_index(reference, count)
        # A compiled graph that slices at the reference would serve no other.
        if mask is None and not torch.compiler.is_compiling():
            return FrameOrder(index)
        device = mask.device if isinstance(mask, Tensor) else frames.device
        first = torch.full(leading, index, device=device).reshape(-1, 1)
    if mask is not None:
        mask = _checked_mask(mask, first, (*leading, count))

    first, places = _sent(first, frames), torch.arange(count, device=frames.device)
    swap = torch.where(places == 0, first, torch.where(places == first, 0, places))
    if mask is None:
        return FrameOrder(0, swap)
    return FrameOrder(0, swap, _sent(mask, frames).gather(1, swap) | (places == 0))


def _whole_numbers(reference: Tensor) -> Tensor:
    if reference.is_floating_point() or reference.is_complex():
        raise ArgumentError(f"reference must hold whole numbers, not {reference.dtype}")
    return reference.long()


def _references(reference: Tensor, leading: list[int], count: int) -> Tensor:
    """`(B, 1)` indices in [0, count)."""
    reference = _whole_numbers(reference)
    if reference.dim() > len(leading) and reference.numel() == 1:
        reference = reference.reshape(())
    first = broadcast("reference", reference, leading, "(...), one for each burst")
    if is_readable(first):
        for extreme in first.aminmax():
            reference_index(int(extreme), count)
    return first.reshape(-1, 1) % count


def _checked_mask(mask: Tensor, first: Tensor, shape: tuple[int, ...]) -> Tensor:
    if not isinstance(mask, Tensor) or mask.dtype != torch.bool:
        found = mask.dtype if isinstance(mask, Tensor) else type(mask).__name__
        raise ArgumentError(f"mask must be a bool tensor, with False for padding, not {found}")
    mask = broadcast("mask", mask, shape, "(..., N)").reshape(-1, shape[-1])
    if is_readable(mask) and is_readable(first):
        for burst, _ in (~mask.gather(1, first)).nonzero().tolist():
            raise ArgumentError(
                f"mask marks frame {int(first[burst])} of burst {burst} as padding, but it is the "
                "reference; give a reference where the mask is True"
            )
    return mask


def _sent(tensor: Tensor, frames: Tensor) -> Tensor:
    return tensor.to(frames.device, non_blocking=frames.is_cuda)


def _pick(per_frame: Tensor, frames: Tensor) -> Tensor:
    batch, count = frames.shape
    places = frames + count * torch.arange(batch, device=frames.device)[:, None]
    return per_frame.flatten(0, 1).index_select(0, places.flatten()).unflatten(0, (batch, count))
