"""A DNG's two crops: the camera's, and within that the photographer's."""

import numpy as np

from torch_hdrplus.core.geometry import Bounds
from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import LONG, Directory, Field

CROP_TAGS = (Tag.DefaultCropOrigin, Tag.DefaultCropSize, Tag.DefaultUserCrop)


def default_crop(tags: Directory, size: tuple[int, int]) -> Bounds:
    """The camera's crop of the visible area, or all of it if that crop makes no sense."""
    origin, extent = tags.numbers(Tag.DefaultCropOrigin), tags.numbers(Tag.DefaultCropSize)
    values = np.concatenate([origin if origin.size else [0, 0], extent])
    if len(origin) not in (0, 2) or len(extent) != 2 or not ((values >= 0) & (values < 1e9)).all():
        return 0, 0, *size
    left, top, columns, rows = (round(value) for value in values.tolist())
    rows, columns = min(rows, size[0] - top), min(columns, size[1] - left)
    return (top, left, rows, columns) if min(rows, columns) > 0 else (0, 0, *size)


def user_crop(tags: Directory, size: tuple[int, int]) -> Bounds:
    """What the photographer framed, by an aspect ratio or a digital zoom."""
    whole = top, left, rows, columns = default_crop(tags, size)
    shares = tags.numbers(Tag.DefaultUserCrop)
    if len(shares) != 4 or not ((shares >= 0) & (shares <= 1)).all():
        return whole
    y, x, bottom, right = np.rint(shares * [rows, columns, rows, columns]).astype(int).tolist()
    return (top + y, left + x, bottom - y, right - x) if y < bottom and x < right else whole


def crop_tags(crop: Bounds) -> Directory:
    """The tags that make this the camera's crop."""
    top, left, rows, columns = crop
    return Directory(
        {
            Tag.DefaultCropOrigin: Field.of(LONG, [left, top]),
            Tag.DefaultCropSize: Field.of(LONG, [columns, rows]),
        }
    )
