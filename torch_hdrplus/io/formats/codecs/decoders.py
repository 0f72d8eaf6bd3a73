"""The decoders of LibRaw and OpenCV, with their failures as `FormatError`."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import rawpy

from torch_hdrplus.io.formats.codecs.c_stderr import quiet_decoders
from torch_hdrplus.io.formats.codecs.jpeg_damage import refuse_damaged_jpeg
from torch_hdrplus.io.formats.codecs.jpeg_markers import START
from torch_hdrplus.io.metadata.tags import LINEAR_PHOTOMETRIC, Tag
from torch_hdrplus.io.metadata.tiff import BYTE, SHORT, Field
from torch_hdrplus.io.metadata.tiff_writing import image_tags, tiff_head
from torch_hdrplus.io.read_errors import TRUNCATED, UNDECODABLE, FormatError

CONVERTER = "convert it to an uncompressed or lossless-JPEG DNG with Adobe DNG Converter"
# Older releases of rawpy give only a file's first frame.
SELECTS_FRAMES = hasattr(rawpy.RawPy, "set_unpack_params")
MIN_RAW_SIDE = 22  # LibRaw refuses a smaller image.

# OpenCV has one level of logging for all threads.
_one_picture = threading.Lock()


@contextmanager
def open_raw(source: Path | bytes, frame: int = 0) -> Iterator[rawpy.RawPy]:
    """A raw file with its header parsed. rawpy unpacks the pixels when they are first used."""
    with quiet_decoders(), rawpy.RawPy() as raw:
        try:
            if frame:  # LibRaw chooses among a file's frames while it opens it.
                raw.set_unpack_params(shot_select=frame)
            if isinstance(source, Path) and str(source).isascii():
                raw.open_file(str(source))
            else:
                # rawpy cannot open a name that is not valid UTF-8.
                data = source.read_bytes() if isinstance(source, Path) else source
                raw.open_buffer(io.BytesIO(data))
            yield raw
        except rawpy.LibRawFileUnsupportedError as error:
            raise FormatError(
                "it is damaged, or not a picture or a raw file that LibRaw decodes; if it is "
                f"from a new camera or uses a new compression, {CONVERTER}"
            ) from error
        except (rawpy.LibRawUnsufficientMemoryError, rawpy.LibRawTooBigError) as error:
            raise MemoryError from error
        except rawpy.LibRawError as error:
            raise FormatError("it is truncated or damaged: LibRaw cannot decode it") from error


def decode_bare_jpeg(stream: bytes, rows: int, columns: int) -> np.ndarray:
    """What LibRaw makes of a deep JPEG in a DNG of this size, with no tag to change its values."""
    size = (max(rows, MIN_RAW_SIDE), max(columns, MIN_RAW_SIDE))
    tags = image_tags(*size, 1, 16, LINEAR_PHOTOMETRIC)
    tags[Tag.Compression] = Field.of(SHORT, 7)
    tags[Tag.DNGVersion] = Field.of(BYTE, [1, 4, 0, 0])
    tags[Tag.UniqueCameraModel] = Field.of_text("Bare stream")
    with open_raw(tiff_head(tags, segments=[len(stream)]) + stream) as raw:
        if raw.raw_image.shape != size:
            raise FormatError(TRUNCATED)
        return raw.raw_image[:rows, :columns].copy()


def decode_picture(data: bytes) -> np.ndarray:
    """A JPEG, PNG or WebP as `(rows, columns, 1 or 3)` grey or RGB, as stored, without alpha."""
    image = decode_channels(data)
    return image[..., :1] if image.shape[2] < 3 else image[..., 2::-1]


def decode_channels(data: bytes) -> np.ndarray:
    """`(rows, columns, channels)` in OpenCV's order: grey, or blue, green, red and any alpha."""
    import cv2  # Raw bursts need not wait for it.

    if data.startswith(START):
        refuse_damaged_jpeg(data)
    with _one_picture, quiet_decoders():
        level = cv2.utils.logging.getLogLevel() if hasattr(cv2.utils, "logging") else None
        try:
            if level is not None:
                cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
            image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
        except cv2.error:
            image = None
        finally:
            if level is not None:
                cv2.utils.logging.setLogLevel(level)
    if image is None:
        raise FormatError(UNDECODABLE)
    return np.atleast_3d(image)
