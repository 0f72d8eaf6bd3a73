"""Small files that would unpack to gigabytes, and the limits under a real cap on memory."""

import json
import struct
import subprocess
import sys
import zlib

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from tests.support.camera import lossless_jpeg, patch, sensor_numbers
from tests.support.pictures import RGB, save
from tests.support.streams import JPEG_XL, LOSSLESS_JPEG, write_compressed

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")

READER = """
import json, resource, sys
import torch_hdrplus as hp

def kilobytes(name):
    return next(int(line.split()[1]) for line in open("/proc/self/status") if name in line)

hp.read_burst
limit = 1024 * kilobytes("VmSize") + (1 << 30)
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
start, outcomes = kilobytes("VmHWM"), {}
for path in sys.argv[1:]:
    try:
        hp.read_burst(path)
    except hp.HDRPlusError as error:
        outcomes[path] = [type(error).__name__, str(error), kilobytes("VmHWM") - start]
print(json.dumps(outcomes))
"""


def deflated_zeros(megabytes):
    packer = zlib.compressobj()
    first, next_ones = (
        packer.compress(bytes(1 << 20)) + packer.flush(zlib.Z_FULL_FLUSH) for _ in "12"
    )
    return first + next_ones * (megabytes - 1)


def claiming(stream, marker, skip, size):
    """The stream with other numbers, so many bytes after the marker."""
    at = stream.index(marker) + skip
    return stream[:at] + size + stream[at + len(size) :]


def jpeg_xl_of(side):
    """A header for a square of 8-bit samples: its size in 30 bits, and defaults for the rest."""
    return (
        b"\xff\x0a" + (0b110 | side - 1 << 3 | 1 << 33 | 1 << 36).to_bytes(5, "little") + bytes(99)
    )


def write_bombs(folder):
    """Each file, and the error that it deserves."""
    pixels, huge, bombs = sensor_numbers(), struct.pack(">2H", 60000, 60000), {}
    tiles = {
        "deflate": (8, deflated_zeros(2000)),
        "zstd": (50000, imagecodecs.zstd_encode(bytes(1 << 24)) * 128),
        "packbits": (32773, b"\x81\0" * 1000),
        "lossless": (
            LOSSLESS_JPEG,
            claiming(lossless_jpeg(pixels[..., None]), b"\xff\xc3", 5, huge),
        ),
        "lossy": (34892, claiming(imagecodecs.jpeg8_encode(RGB), b"\xff\xc0", 5, huge)),
        "jpeg xl": (JPEG_XL, jpeg_xl_of(60000)),
    }
    for name, (compression, stream) in tiles.items():
        # The image is large enough to account for the bytes of its stream.
        image = np.zeros((256, 256), np.uint16)
        path = write_compressed(folder / f"{name}.dng", image, lambda _, s=stream: s, compression)
        bombs[path] = "ReadError"
    png = save(Image.fromarray(RGB), folder / "chunk.png")
    png.write_bytes(claiming(png.read_bytes(), b"IDAT", -4, struct.pack(">I", 900 << 20)))
    bombs[png] = "ReadError"
    honest = write_compressed(folder / "honest.dng", pixels, lambda _: jpeg_xl_of(19000), JPEG_XL)
    patch(honest, ImageWidth=19000, ImageLength=19000)
    sizes = {
        "a.heic": (b"ispe", 8, struct.pack(">2I", 16000, 16000)),
        "a.avif": (b"ispe", 8, struct.pack(">2I", 16000, 16000)),
        "a.webp": (b"VP8L", 9, struct.pack("<I", 16000 << 14 | 16000)),
    }
    for name, claim in sizes.items():
        path = save(Image.fromarray(RGB), folder / name)
        path.write_bytes(claiming(path.read_bytes(), *claim))
    return bombs | dict.fromkeys([honest, *(folder / name for name in sizes)], "LimitError")


def test_each_is_refused_by_name_before_it_is_unpacked(tmp_path):
    bombs = write_bombs(tmp_path)
    result = subprocess.run([sys.executable, "-c", READER, *bombs], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    outcomes = json.loads(result.stdout)
    for path, expected in bombs.items():
        kind, message, kilobytes = outcomes[str(path)]
        assert (kind, path.name in message) == (expected, True), message
        assert kilobytes < 50_000, path.name
