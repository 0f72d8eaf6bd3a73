"""Small seeded bursts for the tests of alignment and merging."""

import cv2
import numpy as np
import torch

from torch_hdrplus.core.tiles import grid_shape

NOISE = (2e-3, 3e-5)


def random(*shape, seed=0, dtype=torch.float32):
    return torch.rand(*shape, generator=torch.Generator().manual_seed(seed), dtype=dtype)


def texture(height, width, seed=0, finest=1.0):
    """A picture in about [0.05, 0.6] with detail at every scale from `finest` up."""
    rng = np.random.default_rng(seed)
    layers = [
        cv2.GaussianBlur(rng.standard_normal((height, width)), (0, 0), sigma) * sigma
        for sigma in (finest, 3, 9, 27)
    ]
    total = sum(layers)
    return torch.from_numpy(0.3 + 0.07 * (total - total.mean()) / total.std()).float()


def shifted(motions, height, width, planes=1, seed=0, finest=1.0):
    """Clean frames in which what frame 0 would show at p lies at p + motion."""
    margin = int(max(abs(v) for motion in motions for v in motion)) + 8
    scene = texture(height + 2 * margin, width + 2 * margin, seed, finest).numpy()
    frames = []
    for dy, dx in motions:
        warp = np.float32([[1, 0, dx - margin], [0, 1, dy - margin]])
        frames.append(cv2.warpAffine(scene, warp, (width, height), flags=cv2.INTER_LANCZOS4))
    gains = torch.linspace(1, 0.6, planes)[:, None, None]
    return torch.from_numpy(np.stack(frames))[:, None] * gains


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
