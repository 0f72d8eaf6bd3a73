"""What our DNGs record in DNGPrivateData, so that reading one restores its `Metadata`.

The tag holds a maker's name, a zero byte, and then anything: here JSON, with a version.
"""

import json
from typing import NamedTuple

import numpy as np

from torch_hdrplus.core.burst import MAX_SCALE
from torch_hdrplus.io.metadata.calibration import Matrix, as_matrix
from torch_hdrplus.io.metadata.exif import SOFTWARE
from torch_hdrplus.io.read_errors import FormatError

_MAKER = SOFTWARE.encode() + b"\0"
_VERSION = 1


class Private(NamedTuple):
    """The fields of `Metadata` that no DNG tag holds.

    Attributes:
        saturation: The value, in the units of the frames, that the file's white level stands for.
        developed: The frames were finished pictures.
        colour_matrix: Ours, where it came from elsewhere than the calibration tags.
        first_release: Release 0.1.0 wrote the file. It read the colour and crop tags in a simpler
            way, and its files keep the values that they had.
        brightening: As in `Metadata`. Earlier releases did not store it.
        scale: As in `Metadata`. It is stored only if there is one.
    """

    saturation: float = 1.0
    developed: bool = False
    colour_matrix: Matrix | None = None
    first_release: bool = False
    brightening: float = 1.0
    scale: int | None = None

    def to_bytes(self) -> bytes:
        fields = {"version": _VERSION, **self._asdict()}
        if self.scale is None:
            del fields["scale"]
        return _MAKER + json.dumps(fields).encode()

    @classmethod
    def parse(cls, data: bytes, colours: str) -> "Private":
        """The defaults, if the data is another maker's."""
        if not data.startswith(_MAKER):
            return cls()
        try:
            stored = json.loads(data[len(_MAKER) :])
            if stored["version"] > _VERSION:
                raise FormatError(f"a newer {SOFTWARE} wrote it; upgrade to read it")
            saturation, matrix = float(stored["saturation"]), stored["colour_matrix"]
            if matrix is not None:
                matrix = as_matrix(np.array(matrix, float).reshape(3, len(colours)))
            brightening = float(stored.get("brightening", 1))
            in_range = all(1e-6 < each < 1e6 for each in (saturation, brightening))
            scale = stored.get("scale")
            in_range &= scale is None or (type(scale) is int and 1 <= scale <= MAX_SCALE)
            if not (in_range and np.isfinite(matrix or 0).all()):
                raise ValueError("out of range")
            first = bool(stored.get("first_release", True))
            return cls(saturation, bool(stored["developed"]), matrix, first, brightening, scale)
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            raise FormatError("its DNGPrivateData tag is damaged") from error
