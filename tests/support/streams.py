"""DNG files whose tiles or strips a test compresses itself."""

import numpy as np

import torch_hdrplus as hp
from tests.support.camera import replace_segments, write_camera_file
from torch_hdrplus.core.mosaic import join_planes

LOSSLESS_JPEG, JPEG_XL = 7, 52546


def write_compressed(path, pixels, encode, compression, tile=None, bits=16, **tags):
    """`encode` gets each `(rows, columns, samples)` tile. A tile without columns is a strip."""
    pixels = np.atleast_3d(pixels)
    height, width, samples = pixels.shape
    rows, columns = tile or (height, None)
    storage = {"tile": tile} if columns else {"rowsperstrip": rows}
    pattern = tags.pop("pattern", ("RG", "GB") if samples == 1 else None)
    write_camera_file(path, pixels[..., 0] if samples == 1 else pixels, pattern, **storage, **tags)
    padded = np.pad(pixels, ((0, rows), (0, columns), (0, 0)), "edge") if columns else pixels
    columns = columns or width
    streams = [
        encode(np.ascontiguousarray(padded[y : y + rows, x : x + columns]))
        for y in range(0, height, rows)
        for x in range(0, width, columns)
    ]
    replace_segments(path, streams, Compression=compression, BitsPerSample=[bits] * samples)
    return path


def visible(path, **options):
    """The linear values of the file's first frame, laid out as they were stored."""
    burst = hp.read_burst(path, **options)
    metadata, frame = burst.metadata, burst.frames[0]
    if metadata.pattern:
        return join_planes(frame, metadata.pattern, metadata.size).numpy()
    return frame.permute(1, 2, 0).numpy()
