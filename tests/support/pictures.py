"""A small finished picture, the files that other programs make of it, and what we read."""

import struct

import numpy as np
import pillow_heif

import torch_hdrplus as hp
from tests.support.camera import scene

RGB = np.rint(255 * scene(48, 64) ** (1 / 2.2)).astype(np.uint8)
# Display P3's primaries under D50, and its matrix to sRGB, as Apple's profile and CSS give them.
P3_COLUMNS = [[0.5151, 0.2412, -0.0011], [0.2920, 0.6922, 0.0419], [0.1571, 0.0666, 0.7841]]
SRGB_FROM_P3 = [[1.2249, -0.2249, 0], [-0.0421, 1.0421, 0], [-0.0196, -0.0786, 1.0983]]


def linear(values):
    return np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)


def read(path):
    return hp.read_burst(path, noise=(1e-3, 1e-5))


def pixels_of(path):
    return read(path).frames[0].permute(1, 2, 0).numpy()


def fixed(values):
    return struct.pack(f">{len(values)}i", *(round(65536 * value) for value in values))


def p3_profile(curve):
    tags = [
        (name + b"XYZ", b"XYZ \0\0\0\0" + fixed(column))
        for name, column in zip((b"r", b"g", b"b"), P3_COLUMNS, strict=True)
    ]
    tags += [(name + b"TRC", curve) for name in (b"r", b"g", b"b")]
    index, body = b"", b""
    for name, data in tags:
        index += struct.pack(">4sII", name, 132 + 12 * len(tags) + len(body), len(data))
        body += data + bytes(-len(data) % 4)
    head = struct.pack(">I8x12s12x4s", 132 + len(index + body), b"mntrRGB XYZ ", b"acsp")
    return head.ljust(128, b"\0") + struct.pack(">I", len(tags)) + index + body


def save(image, path, **options):
    """Save a Pillow image with as little loss as the format of the suffix allows."""
    if path.suffix == ".heic":
        pillow_heif.register_heif_opener()
    best = {
        ".heic": {"quality": -1, "chroma": 444},
        ".avif": {"quality": 100, "subsampling": "4:0:0" if image.mode == "L" else "4:4:4"},
        ".webp": {"lossless": True},
    }
    image.save(path, **best.get(path.suffix, {}), **options)
    return path
