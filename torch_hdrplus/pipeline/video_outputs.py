"""The folder of a clip's results: which are finished, and how ffmpeg makes a film of them."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from torch_hdrplus.core.errors import UsageError, warn
from torch_hdrplus.core.system.atomic import write_parts
from torch_hdrplus.core.system.text import counted
from torch_hdrplus.io.clip import Entry
from torch_hdrplus.io.folders.frames import is_result
from torch_hdrplus.io.formats.video import for_ffmpeg
from torch_hdrplus.io.metadata.sidecars import is_sidecar
from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.pipeline.resume import stamps

_USUAL_RATE = 24.0


def result_paths(entries: Sequence[Entry], folder: Path, suffix: str) -> list[Path]:
    """One for each frame. None may replace a file that is not an earlier result."""
    if folder.exists() and folder.samefile(entries[0].path.parent):
        raise UsageError(f"the results would land among the frames in {folder}; choose another -o")
    paths, inputs = (
        [folder / f"{x.name}.{suffix}" for x in entries],
        {x.path.resolve() for x in entries},
    )
    for path in paths:
        if path.exists() and (path.resolve() in inputs or not is_result(path)):
            raise UsageError(
                f"{path} exists, and is not an earlier result; move it, or choose another -o"
            )
    return paths


def unfinished(
    entries: Sequence[Entry], paths: list[Path], settings: str, force: bool
) -> list[int]:
    """The frames that have no result from these inputs and settings.

    A run begins with a note of its work, and of the results that were there before it. Each result
    appears whole, so any other is finished. Processes thus need not write to a shared file.
    """
    sidecars = filter(is_sidecar, entries[0].path.parent.iterdir())
    inputs = stamps({*sidecars, *(entry.path for entry in entries)})
    work = hashlib.sha256(json.dumps([settings, inputs]).encode()).hexdigest()
    note_path = paths[0].with_name(f".hdrplus-{paths[0].suffix[1:]}.json")
    present = stamps(path for path in paths if path.exists())
    with suppress(OSError, ValueError, RecursionError, LookupError, TypeError, AttributeError):
        note = json.loads(note_path.read_bytes())
        if note["work"] == work and not force:
            fresh = {name for name, stamp in present.items() if note["older"].get(name) != stamp}
            return [index for index, path in enumerate(paths) if path.name not in fresh]
    if present and not force:
        warn(
            f"{paths[0].parent}: {counted(len(present), 'earlier result')} of other frames or "
            "settings will be replaced"
        )
    own = {path.name for path in paths}
    strays = (x for x in paths[0].parent.glob(f"[!.]*{paths[0].suffix}") if x.name not in own)
    if stray := next(filter(is_result, strays), None):
        warn(f"{stray.parent} also holds results that are not of this clip, such as {stray.name}")
    write_parts(note_path, [json.dumps({"work": work, "older": present}).encode()])
    return list(range(len(paths)))


def film_command(first: Entry, paths: list[Path]) -> str | None:
    """Write a list of the pictures, and give the command that reads it. None if no list can."""
    if any(letter in path.name for path in paths for letter in "\r\n"):
        return None
    listing = paths[0].with_name(f".hdrplus-{paths[0].suffix[1:]}.ffconcat")
    lines = ["file './{}'\n".format(path.name.replace("'", r"'\''")) for path in paths]
    if any("%" in str(path) for path in paths):  # ffmpeg would take it for a frame's number.
        lines = [f"{line}option pattern_type none\n" for line in lines]
    write_parts(listing, ["".join(lines).encode(errors="surrogateescape")])
    # Players want 4:2:0 colour, which needs an even size.
    return (
        f"ffmpeg -r {_frame_rate(first):g} -f concat -safe 0 -i {for_ffmpeg(listing)} "
        f'-vf "crop=trunc(iw/2)*2:trunc(ih/2)*2" -pix_fmt yuv420p -crf 16 film.mp4'
    )


def _frame_rate(entry: Entry) -> float:
    """CinemaDNG states it."""
    tiff = entry.header().tiff
    rates = [
        rate for image in (tiff.images if tiff else ()) for rate in image.numbers(Tag.FrameRate)
    ]
    return next((float(rate) for rate in rates if 0 < rate < 1e4), _USUAL_RATE)
