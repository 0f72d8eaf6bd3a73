"""`hp.align`: the alignment of a burst (section 3). `coarse_to_fine.py` has the algorithm."""

from torch import Tensor

from torch_hdrplus.alignment.dispatch import find_motions
from torch_hdrplus.alignment.settings import PAPER_SETTINGS, AlignSettings, with_fractions
from torch_hdrplus.core.checks import check_frames
from torch_hdrplus.core.frame_order import frame_order
from torch_hdrplus.core.precision import without_autocast, working_precision


def align(
    frames: Tensor,
    reference: int | Tensor = 0,
    *,
    settings: AlignSettings | None = None,
    backend: str = "auto",
    differentiable: bool = False,
) -> Tensor:
    """Find where each tile of the reference frame lies in every other frame.

    Args:
        frames: `(..., N, C, H, W)`, linear. The search compares the mean of the C planes.
        reference: Index of the reference frame, or a `(...)` tensor with one for each burst.
        settings: Levels, tiles, radii and norms. None is the paper's. A small input uses only the
            levels that hold a whole tile.
        backend: "auto", "torch", "native" or "triton".
        differentiable: Give fractions of a pixel that pass gradients to the frames. The whole
            pixels come from an argmin, and never do. Settings without `subpixel` then search their
            finest level by the L2 distance, over a radius of at least 2.

    Returns:
        `(..., N, Ty, Tx, 2)` floating-point (dy, dx), in pixels of a plane: the reference tile at p
        matches frame k at p + motion. They are whole unless `settings.subpixel` or
        `differentiable` is set.

    Examples:
        >>> import torch
        >>> scene = torch.rand(1, 80, 80)
        >>> frames = torch.stack([scene, scene.roll((2, -4), (1, 2))])
        >>> align(frames)[1, 5, 5]
        tensor([ 2., -4.])
    """
    return align_levels(frames, reference, settings, backend, differentiable)[0]


def align_levels(
    frames: Tensor,
    reference: int | Tensor,
    settings: AlignSettings | None,
    backend: str = "auto",
    differentiable: bool = False,
) -> list[Tensor]:
    """The motion on each level, from fine to coarse, in pixels of that level."""
    check_frames(frames)
    order, settings = frame_order(frames, reference), settings or PAPER_SETTINGS
    if differentiable:
        settings = with_fractions(settings)
    bursts = working_precision(frames if differentiable else frames.detach())
    bursts = order.arrange(bursts.reshape(-1, *frames.shape[-4:]))
    with without_autocast(bursts):
        motions = find_motions(bursts, order.reference, settings, backend, differentiable)
    return [order.restore(motion).view(*frames.shape[:-3], *motion.shape[2:]) for motion in motions]
