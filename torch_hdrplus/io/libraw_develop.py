"""The first half of the paper's finishing (section 5.2), by LibRaw."""

from dataclasses import replace

import numpy as np
import rawpy
import torch
from torch import Tensor

from torch_hdrplus.core.burst import Metadata, colours_of_planes
from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.geometry import orient
from torch_hdrplus.core.mosaic import period_of
from torch_hdrplus.finishing.stages.white_balance import estimate_white_balance
from torch_hdrplus.io.formats.codecs.decoders import open_raw
from torch_hdrplus.io.writers.checks import checked_planes, visible_size
from torch_hdrplus.io.writers.dng import dng_parts
from torch_hdrplus.io.writers.dng_pixels import Levels

# LibRaw refuses a side under 22 pixels, and its X-Trans interpolation one under 512.
_MIN_SIDE, _MIN_XTRANS_SIDE = 32, 512
_PERIODS = ((2, 2), (6, 6), (4, 2), (8, 2))


def develop(planes: Tensor, metadata: Metadata) -> Tensor:
    """`(C, H, W)` planes to upright linear sRGB `(3, rows, columns)`, from 0 to 1.

    White balance, AHD demosaicking and the colour matrix, as rawpy does them. As in the paper,
    lens shading is not corrected. No gradient passes.
    """
    values, _ = checked_planes(planes, metadata)
    top, left, rows, columns = metadata.crop or (0, 0, *visible_size(values.shape, metadata))
    colours = metadata.colours
    if metadata.white_balance is None:
        first = [colours_of_planes(metadata).index(colour) for colour in colours]
        estimate = estimate_white_balance(torch.from_numpy(values[first]))
        metadata = replace(metadata, white_balance=tuple(estimate.flatten().tolist()))
    if metadata.pattern:
        whole = _demosaicked(values, metadata)
    else:
        gains = np.array(metadata.white_balance, np.float32)[:, None, None]
        whole = (values * (gains / gains.min() / np.float32(metadata.saturation))).clip(0, 1)
    # LibRaw skips a matrix whose first entry is small, as four-colour sensors' can be.
    if metadata.colour_matrix is not None:
        whole = np.tensordot(np.array(metadata.colour_matrix, np.float32), whole, 1)
    image = torch.from_numpy(whole)[:3, top : top + rows, left : left + columns].expand(3, -1, -1)
    image = orient(image, metadata.orientation).clamp(0, 1).mul_(metadata.saturation)
    return image.clamp_(max=1).contiguous().to(torch.as_tensor(planes).device)


def _demosaicked(planes: np.ndarray, metadata: Metadata) -> np.ndarray:
    """White-balanced camera colours, with 1 where the sensor clips."""
    period = period_of(metadata.pattern)
    if period not in _PERIODS:
        raise ArgumentError(
            f"LibRaw cannot demosaic a {period[0]} x {period[1]} colour filter; "
            "use the default finishing"
        )
    side = _MIN_XTRANS_SIDE if period == (6, 6) else _MIN_SIDE
    short = [
        max(0, -(-side // step) - have) for step, have in zip(period, planes.shape[1:], strict=True)
    ]
    if any(short):
        planes = np.pad(planes, [(0, 0), (0, short[0]), (0, short[1])], "edge")
    bare = Metadata(
        pattern=metadata.pattern,
        colours=metadata.colours,
        saturation=metadata.saturation,
        white_balance=metadata.white_balance,
        colour_matrix=metadata.colour_matrix,
    )
    with open_raw(b"".join(dng_parts(planes, bare, Levels(0, 65535)))) as raw:
        image = raw.postprocess(
            demosaic_algorithm=rawpy.DemosaicAlgorithm.AHD,
            use_camera_wb=True,
            output_color=rawpy.ColorSpace.raw,
            gamma=(1, 1),
            no_auto_bright=True,
            adjust_maximum_thr=0.0,
            output_bps=16,
        )
        channels = image.transpose(2, 0, 1)
        return np.multiply(channels, np.float32(1 / 65535), dtype=np.float32, order="C")
