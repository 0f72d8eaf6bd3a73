"""Rectangles of pixels, and the eight ways in which a picture can lie."""

from typing import NamedTuple

from torch import Tensor

# For each TIFF orientation: the axes to reverse, and whether to transpose after that.
ORIENTATIONS: dict[int, tuple[tuple[int, ...], bool]] = {
    1: ((), False),
    2: ((-1,), False),
    3: ((-2, -1), False),
    4: ((-2,), False),
    5: ((), True),
    6: ((-2,), True),
    7: ((-2, -1), True),
    8: ((-1,), True),
}


# Top, left, rows and columns: a `Box`, or the plain tuple that metadata and caches store.
Bounds = tuple[int, int, int, int]


class Box(NamedTuple):
    """A rectangle of pixels."""

    top: int
    left: int
    rows: int
    columns: int

    def grown(self, rows: int, columns: int) -> "Box":
        """With that many more on every side."""
        top, left = self.top - rows, self.left - columns
        return Box(top, left, self.rows + 2 * rows, self.columns + 2 * columns)

    def in_units(self, rows: int, columns: int) -> "Box":
        """The cells of `rows` x `columns` pixels that cover this."""
        top, left = self.top // rows, self.left // columns
        bottom, right = (
            -(-(self.top + self.rows) // rows),
            -(-(self.left + self.columns) // columns),
        )
        return Box(top, left, bottom - top, right - left)

    def in_pixels(self, rows: int, columns: int) -> "Box":
        """The pixels of these cells of `rows` x `columns` pixels."""
        return Box(self.top * rows, self.left * columns, self.rows * rows, self.columns * columns)

    def within(self, other: "Box") -> "Box":
        """The part of this that lies in `other`."""
        top, left = max(self.top, other.top), max(self.left, other.left)
        bottom = min(self.top + self.rows, other.top + other.rows)
        right = min(self.left + self.columns, other.left + other.columns)
        return Box(top, left, bottom - top, right - left)

    def moved(self, rows: int, columns: int) -> "Box":
        return Box(self.top + rows, self.left + columns, self.rows, self.columns)

    def of(self, image: Tensor) -> Tensor:
        """A view of this part of `image`."""
        return cut(image, self)


def orient(image: Tensor, orientation: int) -> Tensor:
    """Turn `(..., rows, columns)` upright by its TIFF orientation."""
    flips, transposed = ORIENTATIONS[orientation]
    image = image.flip(flips) if flips else image
    return image.mT if transposed else image


def before_orienting(box: Box, area: Box, orientation: int) -> Box:
    """Where a box of the upright picture of `area` lies in the image that `area` is cut from."""
    flips, transposed = ORIENTATIONS[orientation]
    top, left, rows, columns = (box.left, box.top, box.columns, box.rows) if transposed else box
    top = area.rows - top - rows if -2 in flips else top
    left = area.columns - left - columns if -1 in flips else left
    return Box(area.top + top, area.left + left, rows, columns)


def cut(planes: Tensor, box: Bounds) -> Tensor:
    """A box of `(..., H, W)` planes."""
    top, left, rows, columns = box
    return planes[..., top : top + rows, left : left + columns]
