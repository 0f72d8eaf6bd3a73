"""The small picture in a DNG that file browsers show."""

import math
from dataclasses import replace

import imagecodecs
import numpy as np
import torch
from torch import Tensor

from torch_hdrplus.core.block_means import block_means
from torch_hdrplus.core.burst import Metadata, colours_of_planes
from torch_hdrplus.core.geometry import Box
from torch_hdrplus.core.mosaic import period_of
from torch_hdrplus.finishing.finisher import Finisher
from torch_hdrplus.finishing.tiling import picture_area
from torch_hdrplus.io.metadata.shading import regrouped
from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import LONG, RATIONAL, SHORT, Directory, Field
from torch_hdrplus.io.metadata.tiff_writing import image_tags
from torch_hdrplus.io.writers.checks import as_array

# A picture is halved at least, and to the first side at most, but not to less than the second.
_SIDE, _SMALLEST_SIDE = 1024, 256
_QUALITY = 80
_YCBCR, _JPEG, _SRGB = 6, 7, 2
# What they do is too fine to show at this size.
_SKIPPED = ("hot_pixels", "chroma_denoise", "chromatic_aberration", "sharpen", "dither")


@torch.no_grad()
def make_preview(planes: np.ndarray, metadata: Metadata) -> tuple[Directory, bytes]:
    """The tags and the JPEG of the default look. It is cropped, and lies as the raw image does."""
    with torch.device("cpu"):
        picture = small_picture(torch.from_numpy(planes), metadata)
    # torch's `contiguous` leaves a single pixel with strides that the encoder refuses.
    pixels = picture.mul_(255).round_().byte().permute(1, 2, 0).numpy().copy()
    jpeg = imagecodecs.jpeg8_encode(pixels, _QUALITY, subsampling=(2, 2))
    tags = image_tags(pixels.shape[0], pixels.shape[1], 3, 8, _YCBCR)
    tags |= {
        Tag.NewSubfileType: Field.of(LONG, 1),
        Tag.Compression: Field.of(SHORT, _JPEG),
        Tag.YCbCrCoefficients: Field.of(RATIONAL, [0.299, 0.587, 0.114]),
        Tag.YCbCrSubSampling: Field.of(SHORT, [2, 2]),
        Tag.YCbCrPositioning: Field.of(SHORT, 1),
        Tag.ReferenceBlackWhite: Field.of(RATIONAL, [0, 255, 128, 255, 128, 255]),
        Tag.PreviewColorSpace: Field.of(LONG, _SRGB),
    }
    return tags, jpeg


def small_picture(planes: Tensor, metadata: Metadata, longest: int = _SIDE) -> Tensor:
    """`(3, rows, columns)` in the default look, with no side above `longest`. It is not turned."""
    small, facts = _reduced(planes, _on_the_cpu(metadata), longest)
    finisher = Finisher.from_settings({stage: {"enabled": False} for stage in _SKIPPED})
    return finisher(small, facts).nan_to_num_()


def _on_the_cpu(metadata: Metadata) -> Metadata:
    """The writers take numbers in more forms than the Finisher does."""
    count = len(colours_of_planes(metadata))
    gains, matrix, shading, noise = (
        None if values is None else torch.from_numpy(as_array(values)).float()
        for values in (
            metadata.white_balance,
            metadata.colour_matrix,
            metadata.shading,
            metadata.noise,
        )
    )
    return replace(
        metadata,
        pattern=tuple(metadata.pattern) if metadata.pattern else None,
        white_balance=(1.0,) * len(metadata.colours) if gains is None else tuple(gains.tolist()),
        colour_matrix=None if matrix is None else tuple(map(tuple, matrix.tolist())),
        shading=shading,
        noise=None if noise is None else noise.expand(count, 2),
        orientation=1,
    )


def _reduced(planes: Tensor, metadata: Metadata, most: int) -> tuple[Tensor, Metadata]:
    """A plane for each colour, of the means of square blocks. A small picture stays as it is."""
    area = picture_area((planes.shape[1], planes.shape[2]), metadata)
    down, across = period_of(metadata.pattern)
    longest, unit = max(area.rows, area.columns), math.lcm(down, across)
    side = unit * math.ceil(max(longest / most, 2) / unit)
    if longest <= most and longest / side <= _SMALLEST_SIDE:
        return planes, metadata
    block = (min(side // down, planes.shape[1]), min(side // across, planes.shape[2]))
    means = block_means(planes, *block).numpy()
    top, left = (
        min(area.top // side, means.shape[1] - 1),
        min(area.left // side, means.shape[2] - 1),
    )
    crop = Box(top, left, max(area.rows // side, 1), max(area.columns // side, 1))
    linear = replace(metadata, pattern=None, size=None, crop=crop, scale=None)

    def by_colour(values: np.ndarray) -> Tensor:
        return torch.from_numpy(regrouped(values, metadata, linear))

    return by_colour(means), replace(
        linear,
        shading=None if metadata.shading is None else by_colour(metadata.shading.numpy()),
        noise=None if metadata.noise is None else by_colour(metadata.noise.numpy()),
    )
