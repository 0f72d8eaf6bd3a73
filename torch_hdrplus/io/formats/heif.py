"""HEIC and AVIF pictures, which share a container (ISO/IEC 23008-12).

Its own properties say how a picture is turned. The orientation in its Exif only repeats them.
"""

import io
import os
import struct
from dataclasses import dataclass, field
from typing import BinaryIO

import imagecodecs
import numpy as np

from torch_hdrplus.core.geometry import ORIENTATIONS, Box
from torch_hdrplus.io.formats.codecs.boxes import boxes
from torch_hdrplus.io.formats.codecs.c_stderr import quiet_decoders
from torch_hdrplus.io.formats.gain_maps import GAIN_MAP, names_gain_map
from torch_hdrplus.io.formats.picture_headers import SEVERAL_PICTURES, PictureHeader
from torch_hdrplus.io.metadata.exif import parse_exif
from torch_hdrplus.io.read_errors import TRUNCATED, FormatError

_STILL_BRANDS = {b"mif1", b"msf1", b"heic", b"heix", b"heim", b"heis", b"hevc", b"avif", b"avis"}
_PICTURE_KINDS = (b"hvc1", b"av01", b"grid")
_MAX_META_BYTES = 16 << 20
# What an interrupted copy leaves. HEVC never holds three zeros in a row, and AV1 ends on a one.
_ZEROS = bytes(32)
_DAMAGED = "it is truncated or damaged: its header cannot be read"


@dataclass
class _Item:
    """A picture, a tile of one, or a block of metadata. `extents` are offsets and lengths."""

    kind: bytes = b""
    hidden: bool = False
    properties: list[tuple[bytes, bytes]] = field(default_factory=list)
    references: dict[bytes, list[int]] = field(default_factory=dict)
    extents: list[tuple[int, int]] = field(default_factory=list)


class _Fields:
    """Big-endian numbers in turn, after the version and flags that begin most boxes."""

    def __init__(self, data: bytes, versioned: bool = True) -> None:
        self.data, self.at = data, 0
        self.version, self.flags = (self.take(1), self.take(3)) if versioned else (0, 0)

    def take(self, size: int) -> int:
        self.at += size
        if self.at > len(self.data):
            raise FormatError(_DAMAGED)
        return int.from_bytes(self.data[self.at - size : self.at], "big")

    def children(self) -> list[tuple[bytes, bytes]]:
        found = boxes(io.BytesIO(self.data), self.at, len(self.data))
        return [(box.name, self.data[box.start : box.end]) for box in found]


def is_heif(start: bytes) -> bool:
    """Whether a file that starts so names a brand of still pictures."""
    brands = start[8 : int.from_bytes(start[:4], "big")]
    named = {brands[at : at + 4] for at in range(0, len(brands), 4)}
    return start[4:8] == b"ftyp" and bool(named & _STILL_BRANDS)


def heif_header(file: BinaryIO) -> PictureHeader | None:
    """None for a sequence with no still picture, which is a video."""
    end, top = file.seek(0, os.SEEK_END), {}
    for box in boxes(file, 0, end):
        top[box.name] = box
        if b"meta" in top and b"mdat" in top:
            break  # Phones append data of their own, which is no box.
    if b"meta" not in top and b"moov" in top:
        return None
    if b"meta" not in top or top[b"meta"].end - top[b"meta"].start > _MAX_META_BYTES:
        raise FormatError(_DAMAGED)
    primary, items = _read_items(file, top[b"meta"].start, top[b"meta"].end)
    if any(start + length > end for item in items.values() for start, length in item.extents):
        raise FormatError(TRUNCATED)
    picture = items.get(primary, _Item())
    # What a grid does not say of itself, its first tile does.
    tiles = [items[each] for each in picture.references.get(b"dimg", []) if each in items]
    stated = picture.properties + [each for tile in tiles[:1] for each in tile.properties]
    first = dict(reversed(stated))
    try:
        columns, rows = struct.unpack_from(">2I", dict(picture.properties)[b"ispe"], 4)
        if b"av1C" in first:
            flags = first[b"av1C"][2]
            bits = 12 if flags & 0x60 == 0x60 else 10 if flags & 0x40 else 8
            header = PictureHeader("AVIF", samples=1 if flags & 0x10 else 3, bits=bits)
        else:
            header = PictureHeader("HEIC", samples=3 if first[b"hvcC"][16] & 3 else 1)
        header.window, header.orientation = _transformed(picture, rows, columns)
        for name, data in reversed(stated):
            if name == b"colr" and data[:4] == b"nclx":
                header.code_points = struct.unpack_from(">2H", data, 4)
            elif name == b"colr" and data[:4] in (b"prof", b"rICC"):
                header.profile = data[4:]
    except (LookupError, struct.error, ZeroDivisionError) as error:
        raise FormatError("it is damaged, or its picture is neither HEVC nor AV1") from error
    header.size, header.coded_size = (header.window.rows, header.window.columns), (rows, columns)
    header.extents = {extent for item in tiles or [picture] for extent in item.extents}
    for item in items.values():
        if item.kind == b"Exif" and primary in item.references.get(b"cdsc", [primary]):
            data = _content(file, item)
            header.exif = parse_exif(data[4 + int.from_bytes(data[:4], "big") :])
            break
    if b"moov" in top or _shown_pictures(items) - {primary}:
        header.notes.append(SEVERAL_PICTURES)
    uses = [data for item in items.values() for name, data in item.properties if name == b"auxC"]
    if any(map(names_gain_map, uses)) or any(item.kind == b"tmap" for item in items.values()):
        header.notes.append(GAIN_MAP)
    return header


def _read_items(file: BinaryIO, start: int, end: int) -> tuple[int, dict[int, _Item]]:
    """From the box of metadata: the number of the primary item, and all items by number."""
    inner = {box.name: box for box in boxes(file, start + 4, end)}

    def fields(name: bytes, versioned: bool = True) -> _Fields:
        if name not in inner:
            raise FormatError(_DAMAGED)
        file.seek(inner[name].start)
        return _Fields(file.read(inner[name].end - inner[name].start), versioned)

    items = _named_items(fields(b"iinf"))
    _add_properties(items, fields(b"iprp", versioned=False))
    _add_extents(items, fields(b"iloc"), inner[b"idat"].start if b"idat" in inner else 0)
    if b"iref" in inner:
        _add_references(items, fields(b"iref"))
    primary = fields(b"pitm")
    return primary.take(4 if primary.version else 2), items


def _named_items(listing: _Fields) -> dict[int, _Item]:
    listing.take(4 if listing.version else 2)
    items = {}
    for _, data in listing.children():
        entry = _Fields(data)
        number, _ = entry.take(4 if entry.version > 2 else 2), entry.take(2)
        items[number] = _Item(data[entry.at : entry.at + 4], hidden=bool(entry.flags & 1))
    return items


def _add_properties(items: dict[int, _Item], holder: _Fields) -> None:
    children = holder.children()
    properties = _Fields(dict(children).get(b"ipco", b""), versioned=False).children()
    for table in (_Fields(data) for name, data in children if name == b"ipma"):
        width = 2 if table.flags & 1 else 1
        for _ in range(table.take(4)):
            item = items.get(table.take(4 if table.version else 2), _Item())
            # The top bit marks a property as essential, and they count from 1.
            places = [table.take(width) % (1 << 8 * width - 1) for _ in range(table.take(1))]
            item.properties += [properties[at - 1] for at in places if 0 < at <= len(properties)]


def _add_extents(items: dict[int, _Item], table: _Fields, inline_start: int) -> None:
    offset_size, length_size = divmod(table.take(1), 16)
    base_size, index_size = divmod(table.take(1), 16)
    width = 4 if table.version > 1 else 2
    for _ in range(table.take(width)):
        item = items.get(table.take(width), _Item())
        inline = table.take(2 if table.version else 0) & 15 == 1
        table.take(2)
        base = table.take(base_size) + inline * inline_start
        for _ in range(min(table.take(2), 65535 if offset_size or length_size else 1)):
            table.take(index_size if table.version else 0)
            item.extents.append((base + table.take(offset_size), table.take(length_size)))


def _add_references(items: dict[int, _Item], table: _Fields) -> None:
    width = 4 if table.version else 2
    for name, data in table.children():
        entry = _Fields(data, versioned=False)
        item = items.get(entry.take(width), _Item())
        item.references[name] = [entry.take(width) for _ in range(entry.take(2))]


def _content(file: BinaryIO, item: _Item) -> bytes:
    data = b""
    for start, length in item.extents:
        file.seek(start)
        data += file.read(min(length, _MAX_META_BYTES - len(data)))
    return data


def _shown_pictures(items: dict[int, _Item]) -> set[int]:
    """Those that are neither hidden, nor a tile, a thumbnail, a mask or a gain map of another."""
    parts = {each for item in items.values() for each in item.references.get(b"dimg", [])}
    return {
        number
        for number, item in items.items()
        if item.kind in _PICTURE_KINDS
        and not (item.hidden or number in parts or item.references.keys() & {b"thmb", b"auxl"})
    }


def _transformed(picture: _Item, rows: int, columns: int) -> tuple[Box, int]:
    """The part of the coded picture that is shown, and the TIFF orientation that it gets."""
    window, corners = Box(0, 0, rows, columns), np.arange(4).reshape(2, 2)
    turned = corners
    for name, data in picture.properties:
        if name == b"irot":
            turned = np.rot90(turned, data[0] & 3)
        elif name == b"imir":
            turned = np.flip(turned, data[0] & 1)
        elif name == b"clap":
            ratios = struct.unpack_from(">4IiIiI", data)
            width, height, x, y = (a / b for a, b in zip(ratios[::2], ratios[1::2], strict=True))
            if turned[0, 1] - turned[0, 0] not in (1, -1):  # Some writers crop after they turn.
                width, height, x, y = height, width, y, x
            top, left = (rows - height) / 2 + y, (columns - width) / 2 + x
            window = Box(int(top), int(left), round(height), round(width)).within(window)
    return window, next(each for each in ORIENTATIONS if (_stored(turned, each) == corners).all())


def _stored(upright: np.ndarray, orientation: int) -> np.ndarray:
    """`(rows, columns, ...)` as they lay before they were turned upright."""
    flips, transposed = ORIENTATIONS[orientation]
    axes = tuple(2 + each for each in flips)
    return np.flip(upright.swapaxes(0, 1) if transposed else upright, axes)


def decode_avif(data: bytes, header: PictureHeader) -> tuple[np.ndarray, int]:
    """Its samples as stored, and the value of white. Not every build of OpenCV decodes them."""
    if any(data.endswith(_ZEROS, start, start + length) for start, length in header.extents):
        raise FormatError(TRUNCATED)
    # With this brand, libavif takes the primary item and not a sequence. Asked for one frame of
    # a sequence, imagecodecs would write them all, past the end of its buffer.
    still = data[:8] + b"avif" + data[12:]
    try:
        with quiet_decoders():
            samples = np.atleast_3d(imagecodecs.avif_decode(still))
    except (RuntimeError, ValueError, IndexError) as error:
        raise FormatError(TRUNCATED) from error
    assert header.window is not None and header.bits is not None
    top, left, rows, columns = header.window
    return samples[top : top + rows, left : left + columns], 2**header.bits - 1


def decode_heic(data: bytes, header: PictureHeader) -> tuple[np.ndarray, int]:
    """Its samples as stored, and the value of white."""
    try:
        import pillow_heif
    except ImportError as error:
        raise FormatError("HEIC needs the heic extra: pip install pillow-heif") from error
    # The decoder would make pixels of the zeros. Tiles that overlap would make this search slow.
    if sum(length for _, length in header.extents) > len(data) or any(
        data.find(_ZEROS, start, start + length) >= 0 for start, length in header.extents
    ):
        raise FormatError(TRUNCATED)
    try:
        picture = pillow_heif.open_heif(data, convert_hdr_to_8bit=False, hdr_to_16bit=False)
        # A copy, since older releases free the pixels with `picture`, even under a view of them.
        samples = np.atleast_3d(np.array(picture[picture.primary_index]))
    except (ValueError, EOFError, SyntaxError, RuntimeError, OSError, LookupError) as error:
        raise FormatError(TRUNCATED) from error
    assert header.orientation is not None
    return _stored(samples, header.orientation), 2 ** picture.info["bit_depth"] - 1
