"""The files of a burst, checked against each other and decoded into one tensor."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import torch

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.errors import ReadError
from torch_hdrplus.core.system.memory import available_memory, map_pages
from torch_hdrplus.io.formats.detection import decode, read_headers
from torch_hdrplus.io.formats.frame import Decoded, Header, Overrides
from torch_hdrplus.io.limits import check_frame_count, check_limits
from torch_hdrplus.io.read_errors import reading

# Each thread holds one file's samples, and beyond a few the disk is the limit.
_MAX_THREADS = 4


def burst_headers(files: Sequence[Path]) -> list[Header]:
    """A header for each frame of these files."""
    check_frame_count(files[0].parent, len(files))
    headers: list[Header] = []
    for path in files:
        headers += read_headers(path)
        check_frame_count(path, len(headers))
    return headers


def check_headers(headers: Sequence[Header]) -> None:
    """Refuse, before anything is decoded, frames that are too large or do not belong together."""
    check_alike(headers)
    # Only decoding tells whether a maker's format holds one sample a pixel or three.
    if (first := headers[0]).format != "raw":
        check_limits(first.path.parent, len(headers), first.size, first.samples)


def check_alike(headers: Sequence[Header]) -> None:
    """`check_headers` for frames that need not fit in memory together."""
    largest = max(headers, key=lambda header: header.size[0] * header.size[1])
    check_limits(largest.path, 1, largest.size, largest.samples)
    odd = [header for header in headers if header.calibrates]
    if 0 < len(odd) < len(headers):
        raise ReadError(
            f"{odd[0].path} is a {odd[0].calibrates} frame, among frames of the scene; move it to "
            "another folder" + ", and give that with --dark" * (odd[0].calibrates == "dark")
        )
    named = [header for header in headers if header.camera]
    _all_alike(headers, ["a raw file" if each.is_raw else "a finished picture" for each in headers])
    _all_alike(named, [f"from a {header.camera}" for header in named])
    _all_alike(headers, [f"{each.size[1]} x {each.size[0]} pixels" for each in headers])


def _all_alike(headers: Sequence[Header], facts: list[str]) -> None:
    """Blame the file that differs from most."""
    usual = max(dict.fromkeys(facts), key=facts.count, default="")
    for header, fact in zip(headers, facts, strict=True):
        if fact != usual:
            raise _mismatch(header, fact, headers[facts.index(usual)], usual)


def _mismatch(odd: Header, fact: str, other: Header, usual: str) -> ReadError:
    return ReadError(
        f"{odd.path} is {fact}, but {other.path.name} is {usual}; "
        "the frames of a burst must match, so move it away or name the files"
    )


def _layout(decoded: Decoded) -> str:
    metadata, (rows, columns, _) = decoded.metadata, decoded.samples.shape
    kind = f"a {'/'.join(metadata.pattern)} mosaic" if metadata.pattern else metadata.colours
    kind = "monochrome" if kind == "L" else kind
    if metadata.developed and metadata.colour_matrix:
        kind += f" in a colour space whose red is {metadata.colour_matrix[0][0]:.1f} of sRGB's"
    return f"{kind} of {columns} x {rows} pixels"


def _allocate(shape: tuple[int, ...]) -> np.ndarray:
    # NumPy would ask for huge pages, which a virtual machine can take five times as long to give.
    try:
        return torch.empty(shape, dtype=torch.float32, device="cpu").numpy()
    except RuntimeError as error:
        raise MemoryError from error


def load_frames(
    headers: Sequence[Header], overrides: Overrides
) -> tuple[np.ndarray, list[Metadata], list[list[str]]]:
    """`(N, C, H, W)` float32 frames, with each file's metadata and notes."""
    available = available_memory()
    first = [decode(headers[0], overrides)]
    layout, shape = _layout(first[0]), first[0].shape
    rows, columns, samples = first[0].samples.shape
    check_limits(headers[0].path.parent, len(headers), (rows, columns), samples, available)
    with reading(headers[0].path.parent):
        frames = _allocate((len(headers), *shape))

    def load(index: int) -> tuple[Metadata, list[str]]:
        header = headers[index]
        decoded = decode(header, overrides) if index else first.pop()
        if _layout(decoded) != layout:
            raise _mismatch(header, _layout(decoded), headers[0], layout)
        map_pages(frames[index].ctypes.data, frames[index].nbytes)
        with reading(header.path):
            decoded.fill(frames[index])
        return decoded.metadata, decoded.notes

    # NumPy, zlib and the decoders all release the GIL.
    pool = ThreadPoolExecutor(min(torch.get_num_threads(), _MAX_THREADS))
    try:
        metadata, notes = zip(*pool.map(load, range(len(headers))), strict=True)
    finally:
        pool.shutdown(cancel_futures=True)
    return frames, list(metadata), list(notes)
