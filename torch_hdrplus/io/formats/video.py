"""Video files, which are recognised only to say how to get their frames."""

import os
from itertools import count
from pathlib import Path

from torch_hdrplus.core.system.shell import quoted
from torch_hdrplus.io.suffixes import VIDEO_SUFFIXES

_STARTS = (b"\x1a\x45\xdf\xa3", b"\0\0\1\xba", b"FLV\1", b"\x30\x26\xb2\x75")
_FRAMES = 16


def is_video(path: Path, start: bytes) -> bool:
    """For a file that is no picture. Canon's CR3 is a raw file in a video's container."""
    boxed = start[4:8] in (b"ftyp", b"moov", b"wide") and start[8:12] != b"crx "
    named = path.suffix.lower() in VIDEO_SUFFIXES
    return named or boxed or start.startswith(_STARTS) or start[8:12] == b"AVI "


def extraction_advice(video: Path, most: int | None = _FRAMES) -> str:
    """How to get so many frames, or all. It names a folder that is not there, so nothing is lost.

    No way to join two commands works in every shell, so the user makes the folder.
    """
    names = ("frames" if number == 1 else f"frames-{number}" for number in count(1))
    folder = next(name for name in names if not os.path.lexists(name))
    frames = f"{folder}/%06d.png" if most is None else f"-frames:v {most} {folder}/%03d.png"
    return (
        f"make a folder named {folder}, fill it with this command, and give that folder: "
        f"ffmpeg -i {for_ffmpeg(video)} {frames}"
    )


def for_ffmpeg(path: Path) -> str:
    """The path as one word of a shell's command."""
    # ffmpeg would take a name such as "-y.mp4" for an option, and "a:b.mp4" for a protocol.
    return quoted(os.path.join(os.curdir, path))  # noqa: PTH118 (a Path drops the "./")
