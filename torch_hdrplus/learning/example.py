"""One burst with what its merge should be."""

from dataclasses import dataclass

from torch import Tensor

from torch_hdrplus.core.burst import Burst
from torch_hdrplus.core.geometry import cut


@dataclass(frozen=True, eq=False, kw_only=True)
class Example:
    """A burst and its target.

    Attributes:
        burst: The frames, with their noise, reference and metadata.
        target: `(C, H, W)` in the units of the frames and on the reference's pixels, or None.
            SyntheticBurst's is RGB, and larger.
        valid: Top, left, rows and columns of the planes where the target is known, if it is not
            known everywhere. Outside, `target` holds the reference frame.
        white_level: The value that counts as white when scores are taken in sRGB.
    """

    burst: Burst
    target: Tensor | None = None
    valid: tuple[int, int, int, int] | None = None
    white_level: float = 1.0

    def known(self, planes: Tensor) -> Tensor:
        """The part of `(..., H, W)` planes where the target is known."""
        return planes if self.valid is None else cut(planes, self.valid)
