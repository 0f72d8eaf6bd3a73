"""Finds the damage that libjpeg would paint grey, with no more than a line on stderr."""

import simplejpeg

from torch_hdrplus.io.formats.codecs.jpeg_markers import START, segments
from torch_hdrplus.io.read_errors import UNDECODABLE, FormatError

_DAMAGE = ("premature end", "bad huffman code", "bad arithmetic code", "instead of rst")
_APPLICATION_MARKERS = range(0xE0, 0xF0)


def refuse_damaged_jpeg(stream: bytes) -> None:
    """Raise `FormatError` unless the stream has its end, and code for all its pixels."""
    # The decoder stops at its first warning, so what could cause a harmless one is left out.
    parts = [
        bytes([0xFF, part.marker])
        + (len(part.data) + 2).to_bytes(2, "big")
        + part.data
        + part.coded
        for part in segments(stream)
        if part.marker not in _APPLICATION_MARKERS
    ]
    plain = b"".join([START, *parts, b"\xff\xd9"])
    try:
        space = "CMYK" if simplejpeg.decode_jpeg_header(plain)[2] in ("CMYK", "YCCK") else "RGB"
        # At the smallest size, little is done but to read the code.
        simplejpeg.decode_jpeg(plain, space, min_height=1, min_width=1, strict=True)
    except ValueError as error:
        if any(sign in str(error).lower() for sign in _DAMAGE):
            raise FormatError(UNDECODABLE) from error
