"""The signs of a phone's HDR gain map, which brightens the highlights of an ordinary picture."""

import struct
from contextlib import suppress
from typing import BinaryIO

GAIN_MAP = "its HDR gain map is left out, so the result has the ordinary picture's highlights"

# Of Ultra HDR, of ISO 21496-1, and of Apple's own kind.
_NAMES = b"ns.adobe.com/hdr-gain-map/", b"urn:iso:std:iso:ts:21496:-1", b"hdrgainmap"
_IMAGE_LIST_TAG, _MOST_IMAGES, _HEADER_BYTES = 0xB002, 8, 1 << 16


def names_gain_map(metadata: bytes) -> bool:
    """Whether a JPEG's segment or a HEIF's property holds the name of a gain map's format."""
    return any(name in metadata.lower() for name in _NAMES)


def lists_gain_map(file: BinaryIO, start: int, index: bytes) -> bool:
    """Whether a JPEG's multi-picture index (CIPA DC-007), found at `start`, lists a gain map.

    Apple names the map only in the header of that further picture.
    """
    order = "<" if index.startswith(b"II") else ">"
    with suppress(struct.error):
        (directory,) = struct.unpack_from(f"{order}I", index, 4)
        for entry in range(*struct.unpack_from(f"{order}H", index, directory)):
            tag, _, size, at = struct.unpack_from(f"{order}HHII", index, directory + 2 + 12 * entry)
            for image in range(1, min(size // 16, _MOST_IMAGES) * (tag == _IMAGE_LIST_TAG)):
                length, offset = struct.unpack_from(f"{order}II", index, at + 16 * image + 4)
                file.seek(start + offset)
                if names_gain_map(file.read(min(length, _HEADER_BYTES))):
                    return True
    return False
