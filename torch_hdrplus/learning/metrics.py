"""Scores of a result against its target, one per image."""

import math

from torch import Tensor

from torch_hdrplus.core.blocking import batch_spans, block_elements, joined
from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.precision import working_precision
from torch_hdrplus.core.srgb import encode_srgb

SSIM_WINDOW = 11
_GAUSSIAN = [math.exp(-0.5 * ((i - SSIM_WINDOW // 2) / 1.5) ** 2) for i in range(SSIM_WINDOW)]
_SSIM_TAPS = tuple(tap / sum(_GAUSSIAN) for tap in _GAUSSIAN)
_C1, _C2 = 0.01**2, 0.03**2
_KPN_BORDER = 8
SYNTHETIC_BURST_BORDER = 40
# Cubic interpolation halfway between the middle two of four pixels.
_HALFWAY = (-1 / 16, 9 / 16, 9 / 16, -1 / 16)


def psnr(result: Tensor, target: Tensor) -> Tensor:
    """-10 log10 of the mean squared error, for a white of 1: `(..., C, H, W)` to `(...)` dB."""
    _check(result, target, 1)
    if not (result.is_floating_point() or target.is_floating_point()):
        raise _not_floating(result, target)
    # In half precision the squared errors of a clean picture would round to 0.
    error = working_precision(result) - working_precision(target)
    return -10 * error.square().mean((-3, -2, -1)).log10()


def ssim(result: Tensor, target: Tensor) -> Tensor:
    """Mean structural similarity (Wang et al. 2004) for a white of 1: `(..., C, H, W)` to `(...)`.

    The window is an 11 x 11 Gaussian of sigma 1.5, and stays inside the planes, which are scored
    one by one. That is scikit-image's `structural_similarity` with `gaussian_weights=True`,
    `use_sample_covariance=False` and `data_range=1`. It passes gradients to both arguments.

    Examples:
        >>> import torch
        >>> pictures = torch.rand(2, 3, 32, 32)
        >>> ssim(pictures, pictures)
        tensor([1., 1.])
    """
    _check(result, target, SSIM_WINDOW)
    if not (result.is_floating_point() and target.is_floating_point()):
        raise _not_floating(result, target)
    x, y = (working_precision(image).flatten(0, -3) for image in (result, target))
    # A few planes at a time, since the filters hold a dozen copies of their input.
    runs = batch_spans(max(x.shape[0], 1), block_elements(x) // (4 * x.shape[1:].numel()))
    scores = joined([_ssim_map(x[run], y[run]).mean((-2, -1)) for run in runs])
    return scores.view(result.shape[:-2]).mean(-1)


def kpn_view(planes: Tensor, white_level: float | Tensor = 1.0) -> Tensor:
    """What the KPN benchmark scores: over the white level, in sRGB, clamped, less an 8 px border.

    Its PSNR is `psnr(kpn_view(result, white), kpn_view(truth, white))`, averaged over images.

    Args:
        planes: `(..., C, H, W)`.
        white_level: A number, or a tensor with one for each image: `(...)` or `(..., 1, 1, 1)`.
    """
    if planes.ndim < 2 or min(planes.shape[-2:]) <= 2 * _KPN_BORDER:
        raise ArgumentError(f"{tuple(planes.shape)} leaves nothing inside the 8 px border")
    if isinstance(white_level, Tensor) and white_level.dim():
        # A `DataLoader` stacks numbers as float64 on the CPU.
        white_level = white_level.to(planes.device, working_precision(planes).dtype)
        if white_level.shape == planes.shape[:-3]:
            white_level = white_level[..., None, None, None]
    inside = slice(_KPN_BORDER, -_KPN_BORDER)
    return encode_srgb(planes / white_level).clamp(0, 1)[..., inside, inside]


def synthetic_burst_pair(result: Tensor, truth: Tensor) -> tuple[Tensor, Tensor]:
    """What SyntheticBurst scores of a picture at scale 4: linear, clamped, less a 40 px border.

    Its reference frame shows the truth moved down and right by 1.5 px, so the result is moved back.
    """
    border = SYNTHETIC_BURST_BORDER
    for dim in (-2, -1):
        length = truth.shape[dim] - 2 * border
        moved = [tap * result.narrow(dim, border + i, length) for i, tap in enumerate(_HALFWAY)]
        result, truth = sum(moved[1:], moved[0]), truth.narrow(dim, border, length)
    return result.clamp(0, 1), truth


def _ssim_map(x: Tensor, y: Tensor) -> Tensor:
    """Both factors of SSIM as 1 less a ratio of differences, which keeps its digits near 1."""
    mean_x, mean_y = _windowed(x), _windowed(y)
    energy, shift = mean_x.square() + mean_y.square(), (mean_x - mean_y).square()
    variances = _windowed(x.square() + y.square()) - energy
    variance_of_difference = _windowed((x - y).square()) - shift
    return (1 - shift / (energy + _C1)) * (1 - variance_of_difference / (variances + _C2))


def _windowed(image: Tensor) -> Tensor:
    """The Gaussian mean, as a sum of shifted views.

    Autocast and TF32 would leave a convolution too few digits for a variance. kornia's SSIM also
    pads by reflection, whose backward pass raises on CUDA with deterministic algorithms.
    """
    for dim in (-2, -1):
        length = image.shape[dim] - SSIM_WINDOW + 1
        total = image.narrow(dim, 0, length) * _SSIM_TAPS[0]
        for start, tap in enumerate(_SSIM_TAPS[1:], 1):
            total.add_(image.narrow(dim, start, length), alpha=tap)
        image = total
    return image


def _check(result: Tensor, target: Tensor, smallest: int) -> None:
    if result.shape != target.shape or result.ndim < 3 or min(result.shape[-2:]) < smallest:
        raise ArgumentError(
            f"result and target must have one shape (..., C, H, W) with H and W of {smallest} or "
            f"more, not {tuple(result.shape)} and {tuple(target.shape)}"
        )


def _not_floating(result: Tensor, target: Tensor) -> ArgumentError:
    return ArgumentError(
        f"result and target must be floating-point, with white at 1, "
        f"not {result.dtype} and {target.dtype}"
    )
