"""Our demosaicking and LibRaw's AHD, scored on a mosaicked photograph."""

import tempfile
from pathlib import Path

import numpy as np
import rawpy
import torch
from torch import Tensor

import torch_hdrplus as hp
from torch_hdrplus.core.srgb import decode_srgb, encode_srgb
from torch_hdrplus.learning import psnr

BORDER = 10
IDEAL_CAMERA = hp.Metadata(white_balance=(1, 1, 1), colour_matrix=((1, 0, 0), (0, 1, 0), (0, 0, 1)))


def as_tensor(pixels: np.ndarray) -> Tensor:
    """8-bit `(rows, columns, 3)` to `(3, rows, columns)` in [0, 1], cut to an even size."""
    rows, columns = (side // 2 * 2 for side in pixels.shape[:2])
    return torch.from_numpy(pixels[:rows, :columns].copy()).permute(2, 0, 1) / 255


def rggb_planes(image: Tensor) -> Tensor:
    red, green, blue = image
    return torch.stack([red[::2, ::2], green[::2, 1::2], green[1::2, ::2], blue[1::2, 1::2]])


def ours(planes: Tensor) -> Tensor:
    finisher = hp.Finisher(look=False, hot_pixels=False, chroma_denoise=False, srgb=False)
    return finisher.requires_grad_(False)(planes, IDEAL_CAMERA)


def libraw_ahd(planes: Tensor) -> Tensor:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mosaic.dng")
        hp.write_dng(path, planes, IDEAL_CAMERA)
        with rawpy.imread(str(path)) as raw:
            pixels = raw.postprocess(
                demosaic_algorithm=rawpy.DemosaicAlgorithm.AHD,
                output_color=rawpy.ColorSpace.raw,
                user_wb=[1, 1, 1, 1],
                gamma=(1, 1),
                no_auto_bright=True,
                adjust_maximum_thr=0,
                output_bps=16,
            )
    return torch.from_numpy(pixels / 65535).float().permute(2, 0, 1)


def scores(photograph: Tensor, linear: bool) -> tuple[float, float]:
    """PSNR of LibRaw's AHD and of ours."""
    planes = rggb_planes(decode_srgb(photograph) if linear else photograph)
    inner = (..., slice(BORDER, -BORDER), slice(BORDER, -BORDER))
    results = (encode_srgb(r) if linear else r for r in (libraw_ahd(planes), ours(planes)))
    first, second = (float(psnr(result[inner], photograph[inner])) for result in results)
    return first, second
