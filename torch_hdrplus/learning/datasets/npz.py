"""Rows of the arrays in an `.npz` file. NumPy itself can only load an array whole."""

import math
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from torch_hdrplus.core.errors import ReadError

_LOCAL_HEADER_BYTES = 30


class Archive:
    """An `.npz` file of numeric arrays, whose shapes are in `shapes`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.shapes: dict[str, tuple[int, ...]] = {}
        self._layouts: dict[str, tuple[np.dtype, bool, int]] = {}
        self._stored_at: dict[str, int] = {}
        self._small: dict[str, np.ndarray] = {}
        self._streams: dict[tuple[int, str], IO[bytes]] = {}
        with self._reading(), zipfile.ZipFile(path) as members:
            for member in members.infolist():
                if member.filename.endswith(".npy"):
                    self._index(members, member)

    def whole(self, key: str) -> np.ndarray:
        """A whole array, which is then kept."""
        if key not in self._small:
            with self._reading(), np.load(self.path) as arrays:
                self._small[key] = arrays[key]
        return self._small[key]

    def row(self, key: str, index: int) -> np.ndarray:
        """`array[index]` as float32. In a compressed file, rows come fastest in rising order."""
        shape, (dtype, fortran, header_bytes) = self.shapes[key], self._layouts[key]
        with self._reading():
            if key in self._stored_at:
                start = self._stored_at[key] + header_bytes
                row = np.memmap(self.path, dtype, "r", start, shape, "F" if fortran else "C")[index]
            elif fortran:
                row = self.whole(key)[index]
            else:
                length = math.prod(shape[1:]) * dtype.itemsize
                stream = self._stream(key)
                stream.seek(header_bytes + index * length)
                row = np.frombuffer(stream.read(length), dtype).reshape(shape[1:])
            return np.array(row, np.float32, order="C")

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_streams": {}}

    def _stream(self, key: str) -> IO[bytes]:
        # A forked worker of a DataLoader must not share its parent's position in the file.
        owner = (os.getpid(), key)
        if owner not in self._streams:
            with zipfile.ZipFile(self.path) as members:
                self._streams[owner] = members.open(f"{key}.npy")
        return self._streams[owner]

    def _index(self, members: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
        key = member.filename.removesuffix(".npy")
        with members.open(member) as stream:
            old = npy.read_magic(stream) == (1, 0)
            read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, fortran, dtype = read_header(stream)
            header_bytes = stream.tell()
        if dtype.kind not in "fiu":
            return
        if member.file_size < header_bytes + math.prod(shape) * dtype.itemsize:
            raise ValueError(f"{key} is cut short")
        self.shapes[key], self._layouts[key] = shape, (dtype, fortran, header_bytes)
        if member.compress_type == zipfile.ZIP_STORED:
            with self.path.open("rb") as file:
                file.seek(member.header_offset)
                # The zip header ends with the lengths of the name and the extra field that follow.
                lengths = np.frombuffer(file.read(_LOCAL_HEADER_BYTES)[-4:], "<u2")
                self._stored_at[key] = file.tell() + int(lengths.sum())

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as e:
            raise ReadError(f"{self.path} cannot be read as an .npz file: {e}") from e
