"""ICC profiles of the matrix kind: reading a picture's, and making sRGB's (ICC.1:2001-04)."""

import functools
import struct
from typing import NamedTuple

import numpy as np
import torch

from torch_hdrplus.core.srgb import decode_srgb
from torch_hdrplus.io.metadata.calibration import D50, D50_FROM_SRGB, adaptation, xyz_of

# Curves are sampled at every 16-bit value, which includes every 8-bit one.
CURVE_POINTS = np.linspace(0, 1, 65536)


class ColourSpace(NamedTuple):
    """`(1 or 3, 65536)` linear light at `CURVE_POINTS`, and any matrix to sRGB."""

    curves: np.ndarray
    matrix: np.ndarray | None = None


@functools.cache
def srgb_space() -> ColourSpace:
    return ColourSpace(decode_srgb(torch.from_numpy(CURVE_POINTS)).numpy()[None])


def matrix_of_primaries(xy: np.ndarray) -> np.ndarray | None:
    """The matrix to sRGB from the chromaticities of white, red, green and blue, `(4, 2)`."""
    if not ((xy > 0) & (xy < 1)).all():
        return None
    white, *primaries = (xyz_of(x, y) for x, y in xy)
    columns = np.transpose(primaries)
    with np.errstate(all="ignore"):
        return _unless_srgb(adaptation(white, D50) @ (columns * (np.linalg.pinv(columns) @ white)))


def _unless_srgb(d50_from_rgb: np.ndarray) -> np.ndarray | None:
    matrix = np.linalg.solve(D50_FROM_SRGB, d50_from_rgb)
    if not (np.abs(matrix.sum(1) - 1) < 0.5).all() or not 0.01 < np.linalg.det(matrix) < 100:
        return None
    matrix /= matrix.sum(1, keepdims=True)
    return None if np.allclose(matrix, np.eye(3), atol=3e-3) else matrix


def parse_profile(profile: bytes) -> ColourSpace | None:
    """None if the profile is damaged, or is made of look-up tables."""
    try:
        (count,) = struct.unpack_from(">I", profile, 128)
        entries = struct.iter_unpack(">4sII", profile[132 : 132 + 12 * min(count, 256)])
        tags = {name: profile[offset : offset + size] for name, offset, size in entries}
        if profile[16:20] == b"GRAY":
            return ColourSpace(_curve(tags[b"kTRC"])[None])
        curves = np.stack([_curve(tags[colour + b"TRC"]) for colour in (b"r", b"g", b"b")])
        columns = [_fixed(tags[colour + b"XYZ"], 3, 8) for colour in (b"r", b"g", b"b")]
        return ColourSpace(curves, _unless_srgb(np.transpose(columns)))
    except (struct.error, KeyError, ValueError):
        return None


def _fixed(data: bytes, count: int, offset: int) -> np.ndarray:
    return np.frombuffer(data, ">i4", count, offset) / 65536


@np.errstate(all="ignore")
def _curve(data: bytes) -> np.ndarray:
    x = CURVE_POINTS
    if data.startswith(b"curv"):
        table = np.frombuffer(data, ">u2", struct.unpack_from(">I", data, 8)[0], 12)
        if len(table) < 2:
            curve = x ** (table[0] / 256 if len(table) else 1)
        else:
            curve = np.interp(x, np.linspace(0, 1, len(table)), table / 65535)
    elif data.startswith(b"para"):
        (kind,) = struct.unpack_from(">H", data, 8)
        given = _fixed(data, {0: 1, 1: 3, 2: 4, 3: 5, 4: 7}[kind], 12)
        gamma, a, b, c, d, e, f = given.tolist() + [1, 1, 0, 0, 0, 0, 0][len(given) :]
        power = np.maximum(a * x + b, 0) ** gamma
        curve = power + c if kind < 3 else np.where(x >= d, power + e, c * x + f)
    else:
        raise ValueError("not a curve")
    if not (np.isfinite(curve).all() and curve[-1] > curve[0]):
        raise ValueError("not a rising curve")
    return curve.clip(0, 1)


@functools.cache
def srgb_profile() -> bytes:
    """A version 2 display profile of sRGB, which every colour-managed program reads."""

    def xyz(values: np.ndarray) -> bytes:
        return b"XYZ \0\0\0\0" + np.rint(values * 65536).astype(">i4").tobytes()

    table = decode_srgb(torch.linspace(0, 1, 1024, dtype=torch.float64, device="cpu")).numpy()
    curve = (
        b"curv\0\0\0\0" + struct.pack(">I", 1024) + np.rint(table * 65535).astype(">u2").tobytes()
    )
    tags = {
        b"desc": b"desc\0\0\0\0" + struct.pack(">I", 5) + b"sRGB\0" + bytes(78),
        b"cprt": b"text\0\0\0\0No copyright\0",
        b"wtpt": xyz(D50),
    }
    for colour, column in zip((b"r", b"g", b"b"), D50_FROM_SRGB.T, strict=True):
        tags |= {colour + b"XYZ": xyz(column), colour + b"TRC": curve}
    index, body, places = b"", b"", {}
    for name, data in tags.items():
        if data not in places:
            places[data] = 132 + 12 * len(tags) + len(body)
            body += data + bytes(-len(data) % 4)
        index += struct.pack(">4sII", name, places[data], len(data))
    size = 132 + len(index) + len(body)
    head = struct.pack(
        ">I4xI12s6H4s28x", size, 0x02100000, b"mntrRGB XYZ ", 2000, 1, 1, 0, 0, 0, b"acsp"
    )
    return (head + xyz(D50)[8:]).ljust(128, b"\0") + struct.pack(">I", len(tags)) + index + body
