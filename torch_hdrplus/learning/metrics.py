"""Scores of a result against its target, one per image."""

from torch import Tensor

from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.srgb import encode_srgb

_SSIM_WINDOW = 11
_KPN_BORDER = 8


def psnr(result: Tensor, target: Tensor) -> Tensor:
    """-10 log10 of the mean squared error, for a white of 1: `(..., C, H, W)` to `(...)` dB."""
    _check(result, target, 1)
    return -10 * (result - target).square().mean((-3, -2, -1)).log10()


def ssim(result: Tensor, target: Tensor) -> Tensor:
    """Mean structural similarity (Wang et al. 2004) for a white of 1: `(..., C, H, W)` to `(...)`.

    The window is an 11 x 11 Gaussian of sigma 1.5, and stays inside the planes.
    """
    from kornia.metrics import ssim as ssim_map  # importing kornia takes a second

    _check(result, target, _SSIM_WINDOW)
    size = result.shape[-2:]
    # Plane by plane, since the filters hold a dozen copies of their input.
    planes = zip(result.reshape(-1, 1, 1, *size), target.reshape(-1, 1, 1, *size), strict=True)
    scores = result.new_empty(result.shape[:-2].numel())
    for index, (ours, theirs) in enumerate(planes):
        scores[index] = ssim_map(ours, theirs, _SSIM_WINDOW, eps=0.0, padding="valid").mean()
    return scores.view(result.shape[:-2]).mean(-1)


def kpn_view(planes: Tensor, white_level: float | Tensor = 1.0) -> Tensor:
    """What the KPN benchmark scores: over the white level, in sRGB, clamped, less an 8 px border.

    Its PSNR is `psnr(kpn_view(result, white), kpn_view(truth, white))`, averaged over images.
    """
    if planes.ndim < 2 or min(planes.shape[-2:]) <= 2 * _KPN_BORDER:
        raise ArgumentError(f"{tuple(planes.shape)} leaves nothing inside the 8 px border")
    inside = slice(_KPN_BORDER, -_KPN_BORDER)
    return encode_srgb(planes / white_level).clamp(0, 1)[..., inside, inside]


def _check(result: Tensor, target: Tensor, smallest: int) -> None:
    if result.shape != target.shape or result.ndim < 3 or min(result.shape[-2:]) < smallest:
        raise ArgumentError(
            f"result and target must have one shape (..., C, H, W) with H and W of {smallest} or "
            f"more, not {tuple(result.shape)} and {tuple(target.shape)}"
        )
