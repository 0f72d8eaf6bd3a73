"""Our finishings of Google's merged.dng, beside Google's final.jpg."""

from pathlib import Path

import numpy as np
import skimage.color
import torch
from torch import Tensor
from torch.nn import functional

import torch_hdrplus as hp
from torch_hdrplus.core.srgb import encode_srgb
from torch_hdrplus.finishing.simplified import finish_minimal, finish_paper
from torch_hdrplus.io.formats.picture import read_picture
from torch_hdrplus.io.libraw_develop import develop

# Google's picture is a digital zoom of the merge, so all are compared at one smaller size.
SIZE = (956, 715)


@torch.no_grad()
def finishes(folder: Path) -> dict[str, Tensor]:
    """Google's picture and ours, each `(3, *SIZE)` sRGB."""
    # The file is tagged BGGR, but its pixels are GRBG.
    burst = hp.read_burst(folder / "merged.dng", pattern="GRBG")
    planes, metadata = burst.frames[0], burst.metadata
    developed = develop(planes, metadata)
    pictures = {
        "full": hp.Finisher()(planes, metadata),
        "google": encode_srgb(read_picture(folder / "final.jpg")),
        "paper": finish_paper(developed),
        "minimal": finish_minimal(developed),
    }
    return {name: resized(picture, SIZE) for name, picture in pictures.items()}


def resized(picture: Tensor, size: tuple[int, int]) -> Tensor:
    return functional.interpolate(picture[None], size, mode="bilinear", antialias=True)[0]


def colour_difference(first: Tensor, second: Tensor) -> np.ndarray:
    """CIEDE2000 at each pixel."""
    labs = (skimage.color.rgb2lab(image.permute(1, 2, 0).numpy()) for image in (first, second))
    return skimage.color.deltaE_ciede2000(*labs)
