"""Directories to the bytes of a TIFF file."""

import struct
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import LONG, SHORT, Directory, Field, item_size


def tiff_head(
    tags: Mapping[int, Field],
    linked: Mapping[int, Directory] | None = None,
    segments: Iterable[int] = (),
    *,
    preview: tuple[Directory, bytes] | None = None,
    profiles: Sequence[bytes] = (),
    least: int = 0,
) -> bytes:
    """A little-endian TIFF file up to its pixels.

    Args:
        tags: IFD0.
        linked: Directories that it points to, by the code of the pointer.
        segments: The byte count of each strip, or tile, that the caller will append.
        preview: The tags and the one strip of an image for a SubIFD.
        profiles: A DNG's ExtraCameraProfiles.
        least: It is padded to this many bytes.
    """
    head = bytearray(b"II*\0\0\0\0\0")
    main = dict(tags)
    links = {code: dict(directory) for code, directory in (linked or {}).items() if directory}
    if preview:
        links[Tag.SubIFDs] = dict(preview[0])
    sizes = np.array(list(segments), np.int64)
    offsets, counts = Tag.StripOffsets, Tag.StripByteCounts
    if Tag.TileWidth in tags:
        offsets, counts = Tag.TileOffsets, Tag.TileByteCounts

    def append(data: bytes) -> int:
        start = len(head)
        head.extend(data + bytes(len(data) % 2))
        return start

    # No size depends on an offset, so each pass writes the offsets that the one before has found.
    # The first of the three only adds the tags that hold them.
    for _ in range(3):
        del head[4:]
        append(struct.pack("<I", 8) + _directory_bytes(main, 8))
        for code, directory in links.items():
            main[code] = Field.of(LONG, append(_directory_bytes(directory, len(head))))
        if profiles:
            main[Tag.ExtraCameraProfiles] = Field.of(LONG, [append(each) for each in profiles])
        if preview:
            links[Tag.SubIFDs][Tag.StripOffsets] = Field.of(LONG, append(preview[1]))
            links[Tag.SubIFDs][Tag.StripByteCounts] = Field.of(LONG, len(preview[1]))
        append(bytes(max(0, least - len(head))))
        if sizes.size:
            main[offsets] = Field.of(LONG, len(head) + sizes.cumsum() - sizes)
            main[counts] = Field.of(LONG, sizes)
    return bytes(head)


def _directory_bytes(tags: Mapping[int, Field], offset: int) -> bytes:
    table, values = bytearray(struct.pack("<H", len(tags))), bytearray()
    start = offset + 2 + 12 * len(tags) + 4
    for code, (type, data) in sorted(tags.items()):
        table += struct.pack("<HHI", code, type, len(data) // item_size(type))
        if len(data) <= 4:
            table += data.ljust(4, b"\0")
        else:
            table += struct.pack("<I", start + len(values))
            values += data + bytes(len(data) % 2)
    return bytes(table + bytes(4) + values)


def image_tags(rows: int, columns: int, samples: int, bits: int, photometric: int) -> Directory:
    """The tags of an uncompressed image in one strip."""
    return Directory(
        {
            Tag.NewSubfileType: Field.of(LONG, 0),
            Tag.ImageWidth: Field.of(LONG, columns),
            Tag.ImageLength: Field.of(LONG, rows),
            Tag.BitsPerSample: Field.of(SHORT, [bits] * samples),
            Tag.Compression: Field.of(SHORT, 1),
            Tag.PhotometricInterpretation: Field.of(SHORT, photometric),
            Tag.SamplesPerPixel: Field.of(SHORT, samples),
            Tag.RowsPerStrip: Field.of(LONG, rows),
            Tag.PlanarConfiguration: Field.of(SHORT, 1),
        }
    )
