"""Colour spaces that are named by the code points of ITU-T H.273, as in HEIC, AVIF and PNG."""

import numpy as np

from torch_hdrplus.io.metadata import icc

_D65 = (0.3127, 0.3290)
_P3 = ((0.68, 0.32), (0.265, 0.69), (0.15, 0.06))
_SMPTE_C = (_D65, (0.63, 0.34), (0.31, 0.595), (0.155, 0.07))
# White, red, green and blue. None is for sRGB's, which also serve where they are unspecified.
_PRIMARIES = {
    1: None,
    2: None,
    5: (_D65, (0.64, 0.33), (0.29, 0.6), (0.15, 0.06)),
    6: _SMPTE_C,
    7: _SMPTE_C,
    9: (_D65, (0.708, 0.292), (0.17, 0.797), (0.131, 0.046)),
    11: ((0.314, 0.351), *_P3),
    12: (_D65, *_P3),
}
# sRGB's, unspecified, and those of video, which viewers show as they show sRGB.
_LIKE_SRGB = (13, 2, 1, 6, 14, 15)
_GAMMAS = {4: 2.2, 5: 2.8, 8: 1.0}
_PQ, _HLG = 16, 18
# A white surface in each, by ITU-R BT.2408: in cd/m², and as a signal.
_PQ_WHITE, _HLG_WHITE = 203, 0.75


def named_space(primaries: int, transfer: int) -> tuple[icc.ColourSpace, list[str]]:
    """The space with these ColourPrimaries and TransferCharacteristics, and what was guessed."""
    notes, curves = [], icc.srgb_space().curves
    if transfer in _GAMMAS:
        curves = icc.CURVE_POINTS[None] ** _GAMMAS[transfer]
    elif transfer in (_PQ, _HLG):
        light = _from_pq if transfer == _PQ else _from_hlg
        white = _PQ_WHITE if transfer == _PQ else _from_hlg(np.array(_HLG_WHITE))
        curves = (light(icc.CURVE_POINTS[None]) / white).clip(0, 1)
        notes.append("it is an HDR picture, and what is brighter than a white surface is clipped")
    elif transfer not in _LIKE_SRGB:
        notes.append(f"its tone curve (code {transfer}) is not known, so it is taken as sRGB's")
    if primaries not in _PRIMARIES:
        notes.append(f"its primaries (code {primaries}) are not known, so they are taken as sRGB's")
    xy = _PRIMARIES.get(primaries)
    return icc.ColourSpace(curves, icc.matrix_of_primaries(np.array(xy)) if xy else None), notes


def _from_pq(signal: np.ndarray) -> np.ndarray:
    """Luminance in cd/m², by ITU-R BT.2100."""
    root = signal ** (32 / 2523)
    return 1e4 * ((root - 107 / 128).clip(0) / (2413 / 128 - 2392 / 128 * root)) ** (8192 / 1305)


def _from_hlg(signal: np.ndarray) -> np.ndarray:
    """Scene light from 0 to 1, by ITU-R BT.2100."""
    bright = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
    return np.where(signal <= 0.5, signal**2 / 3, bright)
