"""The three finishings of a burst, and measures to judge their look by."""

from dataclasses import replace

import numpy as np
import skimage.color
import skimage.data
import torch
from torch import Tensor
from torch.nn import functional

import torch_hdrplus as hp
from tests.support.colour_chart import lab
from torch_hdrplus.core.srgb import decode_srgb
from torch_hdrplus.finishing.simplified import finish_minimal, finish_paper
from torch_hdrplus.io.libraw_develop import develop
from torch_hdrplus.learning import synthetic_burst

# Rows and columns in the window burst: the carved rosette, and a bare wall.
WOODWORK = np.s_[400:620, 580:740]
WALL = np.s_[20:140, 20:300]
# Exposure and noise: a phone at ISO 100 in daylight, and at ISO 400 three and five stops under.
DAYLIGHT = (0.4, (3.24e-4, 4.3e-6))
DUSK, NIGHT = (0.125, (1.3e-3, 8.6e-6)), (0.03, (1.3e-3, 8.6e-6))


@torch.no_grad()
def finishes(burst: hp.Burst, preset: str = "paper") -> dict[str, Tensor]:
    merged = hp.HDRPlus.from_preset(preset)(burst.frames, burst.noise, burst.reference)
    metadata = replace(burst.metadata, noise=burst.noise, frame_count=len(burst.frames))
    developed = develop(merged, metadata)
    return {
        "minimal": finish_minimal(developed),
        "paper": finish_paper(developed),
        "full": hp.Finisher()(merged, metadata),
    }


def window_figures(picture: Tensor, minimal: Tensor) -> dict[str, float]:
    """In CIELAB units. The minimal finishing tells where the glass is coloured, or clipped."""
    ours, plain = lab(picture), lab(minimal)
    chroma, plain_chroma = (np.hypot(image[..., 1], image[..., 2]) for image in (ours, plain))
    glass = (plain[..., 0] > 40) & (plain_chroma > 20)
    clipped = (-functional.max_pool2d(-minimal, 5, 1, 2)).amin(0).numpy() > 0.99
    blocks = lab(functional.avg_pool2d(picture[:, WALL[0], WALL[1]], 4))[..., 1:]
    return {
        "woodwork lightness": ours[WOODWORK][..., 0].mean(),
        "glass chroma": chroma[glass].mean(),
        "tint of clipped glass": chroma[clipped].mean(),
        "colour blotches on the wall": np.diff(blocks, axis=1).std() / 2**0.5,
        "% of pixels black": 100 * float((picture.amax(0) < 0.5 / 255).float().mean()),
    }


def synthetic(name: str, exposure: float, noise: tuple[float, float]) -> hp.Burst:
    photo = torch.from_numpy(getattr(skimage.data, name)()).permute(2, 0, 1) / 255
    options = {
        "size": (photo.shape[1] // 2 * 2 - 40, 400),
        "exposure": exposure,
        "noise": noise,
        "objects": 0,
        "seed": 1,
    }
    return synthetic_burst(decode_srgb(photo), **options).burst
