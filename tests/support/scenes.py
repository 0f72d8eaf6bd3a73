"""Small scenes and finishers that the finishing tests share."""

from dataclasses import replace

import torch
from torch.nn import functional

import torch_hdrplus as hp
from tests.support.colour_chart import photograph
from torch_hdrplus.finishing.settings import STAGES

NEUTRAL = hp.Metadata(white_balance=(1, 1, 1))


def only(**stages):
    """A finisher with just these stages. Without `srgb` among them its result is linear."""
    return frozen(**{**dict.fromkeys(STAGES, False), **stages})


def frozen(**options):
    """A finisher on torch ops, which are the definition."""
    return hp.Finisher(backend="torch", **options).requires_grad_(False)


def generator(seed=0):
    return torch.Generator().manual_seed(seed)


def noise_like(image, seed=0):
    return torch.randn(image.shape, generator=generator(seed), dtype=image.dtype).to(image.device)


def scene(rows, columns, seed=0):
    """Linear sRGB with smooth colours, fine texture and a range of about a hundred to one."""
    coarse = torch.rand(1, 3, 5, 6, generator=generator(seed))
    coarse = (0.4 + 0.6 * coarse) * torch.rand(1, 1, 5, 6, generator=generator(seed + 1)) ** 3
    smooth = functional.interpolate(coarse, (rows, columns), mode="bilinear")[0]
    return (smooth + 0.005) * (0.8 + 0.2 * torch.rand(rows, columns, generator=generator(seed)))


def flat(colour, rows=48, columns=48):
    return torch.tensor(colour, dtype=torch.float32).view(-1, 1, 1).repeat(1, rows, columns)


def spot(side, sigma, row, column):
    """A Gaussian of height 1."""
    y, x = torch.arange(side)[:, None] - row, torch.arange(side) - column
    return torch.exp(-(y**2 + x**2) / (2 * sigma**2))


def shot(sensor="RGGB", rows=48, columns=60, seed=0):
    """Noisy planes with a highlight, and metadata that gives every stage work."""
    image = 0.15 * scene(rows, columns, seed)
    image[:, rows // 4 : rows // 2, columns // 4 : columns // 2] = 0.6
    if sensor == "monochrome":
        planes, metadata = image[:1], hp.Metadata(pattern=None, colours="L")
    else:
        planes, metadata = photograph(image, sensor)
    shading = 1.1 + 0.3 * torch.rand(1, 3, 4, generator=generator()).expand(len(planes), -1, -1)
    metadata = replace(metadata, shading=shading, noise=torch.tensor([1e-4, 1e-6]))
    return planes + 1e-3 * noise_like(planes, seed), metadata
