"""Small seeded bursts for the tests of alignment and merging.

They need only NumPy, so that the tests of a GPU run from a bare checkout.
"""

import numpy as np
import torch

from torch_hdrplus.core.tiles import grid_shape

NOISE = (2e-3, 3e-5)


def random(*shape, seed=0, dtype=torch.float32):
    return torch.rand(*shape, generator=torch.Generator().manual_seed(seed), dtype=dtype)


def _blur_matrix(length, sigma):
    """A Gaussian out to four deviations, with the picture mirrored at its ends."""
    steps, period = np.arange(-round(4 * sigma), round(4 * sigma) + 1), max(2 * length - 2, 1)
    taps, matrix = np.exp(-0.5 * (steps / sigma) ** 2), np.zeros((length, length))
    for step, tap in zip(steps, taps / taps.sum(), strict=True):
        folded = (np.arange(length) + step) % period
        matrix[np.arange(length), np.minimum(folded, period - folded)] += tap
    return matrix


def _lanczos_rows(image, start, count):
    """`count` rows from a fractional `start` on, which is rounded to a 32nd."""
    whole, fraction = divmod(round(32 * start) / 32, 1)
    steps = np.arange(-3, 5)
    taps = np.sinc(steps - fraction) * np.sinc((steps - fraction) / 4)
    firsts = steps + int(whole)
    return sum(tap * image[i : i + count] for i, tap in zip(firsts, taps / taps.sum(), strict=True))


def texture(height, width, seed=0, finest=1.0):
    """A picture in about [0.05, 0.6] with detail at every scale from `finest` up."""
    rng = np.random.default_rng(seed)
    layers = [
        sigma
        * _blur_matrix(height, sigma)
        @ rng.standard_normal((height, width))
        @ _blur_matrix(width, sigma).T
        for sigma in (finest, 3, 9, 27)
    ]
    total = sum(layers)
    return torch.from_numpy(0.3 + 0.07 * (total - total.mean()) / total.std()).float()


def shifted(motions, height, width, planes=1, seed=0, finest=1.0):
    """Clean frames in which what frame 0 would show at p lies at p + motion."""
    margin = int(max(abs(v) for motion in motions for v in motion)) + 8
    scene = texture(height + 2 * margin, width + 2 * margin, seed, finest).numpy()
    frames = [
        _lanczos_rows(_lanczos_rows(scene, margin - dy, height).T, margin - dx, width).T
        for dy, dx in motions
    ]
    gains = torch.linspace(1, 0.6, planes)[:, None, None]
    return torch.from_numpy(np.stack(frames)).float().contiguous()[:, None] * gains


def noisy(clean, noise=NOISE, seed=0):
    gaussian = torch.randn(clean.shape, generator=torch.Generator().manual_seed(seed))
    return clean + (noise[0] * clean.clamp(min=0) + noise[1]).sqrt() * gaussian


def still(frames, tile=16):
    """Zero motion for these frames."""
    return frames.new_zeros(*frames.shape[:-3], *grid_shape(*frames.shape[-2:], tile), 2)


def random_motion(frames, tile=16, reach=3, seed=0):
    motion = (random(*still(frames, tile).shape, seed=seed) * 2 - 1) * reach
    return motion.to(frames.dtype)


def psnr(image, truth):
    return -10 * (image - truth).square().mean().log10().item()
