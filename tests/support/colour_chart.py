"""Simulated sensors, a colour chart, and the finishing's errors against known answers."""

import cv2
import numpy as np
import skimage.color
import skimage.data
import torch
from torch import Tensor

import torch_hdrplus as hp
from torch_hdrplus.core.mosaic import BAYER_PATTERNS, Pattern, split_planes
from torch_hdrplus.core.srgb import decode_srgb, encode_srgb
from torch_hdrplus.finishing.exposure_fusion import fuse_exposures

# The usual sRGB rendition of the 24 patches of a ColorChecker.
CHART = """735244 c29682 627a9d 576c43 8580b1 67bdaa d67e2c 505ba6 c15a63 5e3c6c 9dbc40 e0a32e
           383d96 469449 af363c e7c71f bb5695 0885a1 f3f3f2 c8c8c8 a0a0a0 7a7a79 555555 343434"""
PATCH = 24
X_TRANS = ("GGRGGB", "GGBGGR", "BRGRBG", "GGBGGR", "GGRGGB", "RBGBRG")
GMCY_8X2 = ("GM", "CY", "MG", "CY", "GM", "YC", "MG", "YC")
# How each filter responds to linear sRGB. Each row sums to its sensitivity to white.
RESPONSES = {
    "R": (0.30, 0.12, 0.03),
    "G": (0.14, 0.72, 0.14),
    "B": (0.02, 0.16, 0.44),
    "C": (0.10, 0.45, 0.40),
    "M": (0.30, 0.12, 0.25),
    "Y": (0.38, 0.52, 0.06),
}
SENSORS: dict[str, tuple[Pattern | None, str]] = {
    **{"".join(pattern): (pattern, "RGB") for pattern in BAYER_PATTERNS},
    "X-Trans": (X_TRANS, "RGB"),
    "GMCY": (GMCY_8X2, "GMCY"),
    "linear RGB": (None, "RGB"),
}


def mosaicked(image: Tensor, pattern: Pattern | None, colours: str = "RGB") -> Tensor:
    """The planes that a sensor with this filter array records of `(K, rows, columns)`."""
    if pattern is None:
        return image
    mosaic = torch.empty_like(image[0])
    for y, row in enumerate(pattern):
        for x, letter in enumerate(row):
            sites = slice(y, None, len(pattern)), slice(x, None, len(row))
            mosaic[sites] = image[colours.index(letter)][sites]
    return split_planes(mosaic, pattern)


def photograph(scene: Tensor, sensor: str) -> tuple[Tensor, hp.Metadata]:
    """What one of `SENSORS` records of linear sRGB, and the metadata that undoes its colours."""
    pattern, colours = SENSORS[sensor]
    response = torch.tensor([RESPONSES[letter] for letter in colours], dtype=torch.float64)
    gains = 1 / response.sum(1)
    matrix = torch.linalg.pinv(response * gains[:, None])
    metadata = hp.Metadata(
        pattern=pattern,
        colours=colours,
        size=tuple(scene.shape[-2:]),
        white_balance=tuple(gains.tolist()),
        colour_matrix=tuple(map(tuple, matrix.tolist())),
    )
    camera = torch.einsum("kc,chw->khw", response.to(scene), scene)
    return mosaicked(camera, pattern, colours), metadata


def chart() -> Tensor:
    """`(3, 4 * PATCH, 6 * PATCH)` sRGB."""
    patches = torch.tensor([list(bytes.fromhex(code)) for code in CHART.split()]) / 255
    return patches.T.view(3, 4, 6).repeat_interleave(PATCH, 1).repeat_interleave(PATCH, 2)


def lab(image: Tensor) -> np.ndarray:
    return skimage.color.rgb2lab(image.detach().cpu().permute(1, 2, 0).numpy())


def chart_errors(sensor: str) -> np.ndarray:
    """Each patch's worst CIE76 difference in its central half, with the look stages off."""
    finished = hp.Finisher(look=False)(*photograph(decode_srgb(chart()), sensor))
    errors = skimage.color.deltaE_cie76(lab(finished), lab(chart())).reshape(4, PATCH, 6, PATCH)
    inner = slice(PATCH // 4, -PATCH // 4)
    return errors[:, inner, :, inner].max((1, 3))


def fusion_difference(grey: Tensor, gain: float) -> float:
    """The largest difference from MergeMertens, on two synthetic exposures of linear `grey`."""
    short, long = encode_srgb(grey), encode_srgb((gain * grey).clamp(max=1))
    mertens = cv2.createMergeMertens(contrast_weight=0, saturation_weight=0, exposure_weight=1)
    theirs = mertens.process([255 * exposure.cpu().numpy() for exposure in (short, long)])
    return float(np.abs(fuse_exposures(short, long).cpu().numpy() - theirs).max())
