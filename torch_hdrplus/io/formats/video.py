"""Video files, which are recognised only to say how to get their frames."""

import os
import shlex
from pathlib import Path

from torch_hdrplus.io.suffixes import VIDEO_SUFFIXES

_STARTS = (b"\x1a\x45\xdf\xa3", b"\0\0\1\xba", b"FLV\1", b"\x30\x26\xb2\x75")
_FRAMES = 16


def is_video(path: Path, start: bytes) -> bool:
    """For a file that is no picture. Canon's CR3 is a raw file in a video's container."""
    boxed = start[4:8] in (b"ftyp", b"moov", b"wide") and start[8:12] != b"crx "
    named = path.suffix.lower() in VIDEO_SUFFIXES
    return named or boxed or start.startswith(_STARTS) or start[8:12] == b"AVI "


def extraction_advice(video: Path) -> str:
    """For a video that was given as a burst."""
    return f"turn it into frames and process their folder: {extraction_command(video, _FRAMES)}"


def extraction_command(video: Path, most: int | None = None) -> str:
    """A command to paste into a shell. It stops if its folder is there, so it replaces nothing."""
    frames = "frames/%06d.png" if most is None else f"-frames:v {most} frames/%03d.png"
    return f"mkdir frames && ffmpeg -i {for_ffmpeg(video)} {frames}"


def for_ffmpeg(path: Path) -> str:
    """The path as one word of a shell's command."""
    # ffmpeg would take a name such as "-y.mp4" for an option, and "a:b.mp4" for a protocol.
    name = os.path.join(os.curdir, path)  # noqa: PTH118 (a Path drops the "./")
    return f'"{name}"' if os.name == "nt" else shlex.quote(name)
