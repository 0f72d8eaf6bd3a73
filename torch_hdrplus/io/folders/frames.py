"""The frames of a burst among whatever else a folder holds."""

import filecmp
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from torch_hdrplus.core.errors import ArgumentError, ReadError, warn
from torch_hdrplus.io.folders.listing import natural_key
from torch_hdrplus.io.folders.truths import refuse_truths
from torch_hdrplus.io.formats.detection import read_header
from torch_hdrplus.io.formats.video import extraction_advice
from torch_hdrplus.io.read_errors import reading
from torch_hdrplus.io.suffixes import (
    ARRAY_SUFFIXES,
    PICTURE_SUFFIXES,
    RAW_SUFFIXES,
    UNSUPPORTED_SUFFIXES,
    VIDEO_SUFFIXES,
    WRITTEN_SUFFIXES,
)

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

# Hidden files, editors' locks, Windows's cover pictures, and the sidecars of Google's dataset.
_NOT_A_FRAME = re.compile(r"\.|~\$|folder\.jpg$|albumart|lens_shading_map", re.IGNORECASE)
_RESULT_NAMES = ("merged.dng", "final.jpg")


def burst_files(source: Paths) -> list[Path]:
    """The frames that a folder, a file or a list of these stands for. Named files are all kept."""
    single = isinstance(source, str | os.PathLike)
    if not single and (isinstance(source, bytes) or not isinstance(source, Iterable)):
        raise ArgumentError(f"a burst is a folder or a list of files, not {type(source).__name__}")
    files = []
    for item in [source] if single else source:  # type: ignore[union-attr]
        if not isinstance(item, str | os.PathLike) or "\0" in (name := os.fspath(item)) or not name:
            raise ArgumentError(f"{item!r} is not the name of a file or a folder")
        path = Path(name)
        with reading(path):
            if not path.exists():
                raise ReadError(f"{path}: there is no such file or folder")
            files += _frames_in(path) if path.is_dir() else [path]
    if not files:
        raise ArgumentError("a burst needs at least one file")
    return files


def holds_burst(folder: Path) -> bool:
    """Whether a folder has frames, apart from the results that this package wrote."""
    with reading(folder):
        files = _candidates(folder)
        if len(files) == 1 and _is_array(files[0]):
            return False
        return any(not is_result(path) for path in files)


def _candidates(folder: Path) -> list[Path]:
    files = [path for path in folder.iterdir() if looks_like_a_frame(path) and not path.is_dir()]
    return sorted(_without_stray_arrays(files), key=natural_key)


def looks_like_a_frame(path: Path) -> bool:
    """By its name alone."""
    known = path.suffix.lower() in RAW_SUFFIXES + PICTURE_SUFFIXES + ARRAY_SUFFIXES
    return known and not _NOT_A_FRAME.match(path.name)


def _is_array(path: Path) -> bool:
    return path.suffix.lower() in ARRAY_SUFFIXES


def _without_stray_arrays(files: list[Path]) -> list[Path]:
    """The arrays if they are all but a preview and our results, and else the other files."""
    arrays, others = list(filter(_is_array, files)), [x for x in files if not _is_array(x)]
    if not arrays:
        return files
    frames = sum(not is_result(path) for path in others)
    return arrays if frames < min(2, len(arrays)) and (len(arrays) > 1 or not others) else others


def is_result(path: Path) -> bool:
    """Whether this package wrote the file as a result."""
    try:
        return path.suffix.lower() in (".dng", *WRITTEN_SUFFIXES) and read_header(path).ours
    except ReadError:
        return False  # If it is a frame, reading the burst will report it.


def _frames_in(folder: Path) -> list[Path]:
    candidates = _candidates(folder)
    if not candidates:
        raise ReadError(f"{folder}: {_why_empty(folder)}")
    files = chosen_frames(folder, candidates)
    refuse_truths(files)
    return files


def chosen_frames(folder: Path, candidates: list[Path]) -> list[Path]:
    """Of a folder's files that look like frames, one for each shot."""
    candidates = _without_stray_arrays(candidates)
    # Results count as frames only where there is nothing else.
    files = [path for path in candidates if not is_result(path)] or candidates
    files = [path for path in files if path.name.lower() not in _RESULT_NAMES] or files
    raws = [path for path in files if path.suffix.lower() in RAW_SUFFIXES]
    shots = {_shot(path) for path in raws}
    unpaired = {_shot(path) for path in files} - shots
    if raws and len(unpaired) > len(shots):
        warn(
            f"{folder}: only its {len(shots)} raw files are used, and {len(unpaired)} pictures "
            "are not; name the files to choose others"
        )
    return _without_copies(_one_format_each(raws or files))


def frames_among(files: Sequence[Path]) -> list[Path]:
    """The files, in their order, without what a shell's * brings along with the frames."""
    frames = _without_stray_arrays([path for path in files if looks_like_a_frame(path)])
    frames = [path for path in frames if not is_result(path)] or frames
    raw_shots = {_place(path) for path in frames if path.suffix.lower() in RAW_SUFFIXES}
    frames = [
        path
        for path in frames
        if path.suffix.lower() in RAW_SUFFIXES or _place(path) not in raw_shots
    ]
    shots, kept = set(map(_place, frames)), set(_without_copies(frames))
    # A file that was named on purpose is not dropped: reading it will say what is wrong with it.
    whole = _is_whole_folder(files)
    if whole:
        refuse_truths(frames)
    strays = [
        path
        for path in files
        if path not in kept
        and (looks_like_a_frame(path) or _place(path) in shots or (whole and not _is_image(path)))
    ]
    if not frames or not strays:
        return list(files)
    if others := [path.name for path in strays if path not in frames]:
        warn(f"not taken as frames: {', '.join(others[:3])}{', ...' * (len(others) > 3)}")
    return [path for path in files if path not in strays]


def _place(path: Path) -> tuple[Path, str]:
    return path.parent, _shot(path)


def _is_whole_folder(files: Sequence[Path]) -> bool:
    with suppress(OSError):
        entries = (path for path in files[0].parent.iterdir() if not path.name.startswith("."))
        return set(filter(Path.is_file, entries)) <= set(files)
    return False


def _is_image(path: Path) -> bool:
    """Whether it may be a frame under an unusual name."""
    with suppress(ReadError):
        return not _NOT_A_FRAME.match(path.name) and bool(read_header(path))
    return False


def _without_copies(files: list[Path]) -> list[Path]:
    """Leave out a frame's second file, such as "a - Copy.dng": repeated noise passes for detail."""
    by_stem = {path.stem: path for path in files}
    kept = []
    for path in files:
        # Each system and language adds its own words, before or after the name.
        stem = path.stem
        cuts = [match.start() for match in re.finditer(r"[\W_]", stem)]
        bases = [part for cut in cuts for part in (stem[:cut], stem[cut + 1 :])]
        similar = (by_stem[base] for base in bases if base in by_stem)
        if original := next((other for other in similar if _same_bytes(path, other)), None):
            warn(f"{path} is a copy of {original.name}, and is left out")
        else:
            kept.append(path)
    return kept


def _same_bytes(first: Path, second: Path) -> bool:
    with suppress(OSError):
        return filecmp.cmp(first, second, shallow=False)
    return False


def _shot(path: Path) -> str:
    """What the files of one shot have in common, as in IMG_1.CR2, img_1.jpg and IMG_1.CR2.dng."""
    stem = Path(path.stem)
    name = stem.stem if stem.suffix.lower() in RAW_SUFFIXES + PICTURE_SUFFIXES else stem.name
    return unicodedata.normalize("NFC", name).casefold()


def _one_format_each(files: list[Path]) -> list[Path]:
    """Where a shot is there in several formats, keep the one that the most shots have."""
    order = RAW_SUFFIXES + PICTURE_SUFFIXES + ARRAY_SUFFIXES
    suffixes = [path.suffix.lower() for path in files]
    rank = {suffix: (-suffixes.count(suffix), order.index(suffix)) for suffix in set(suffixes)}
    best: dict[str, str] = {}
    for path in sorted(files, key=lambda path: rank[path.suffix.lower()]):
        best.setdefault(_shot(path), path.suffix.lower())
    return [path for path in files if path.suffix.lower() == best[_shot(path)]]


def _why_empty(folder: Path) -> str:
    entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    for path in entries:
        if path.suffix.lower() in UNSUPPORTED_SUFFIXES:
            return f"{path.suffix} pictures are not supported; export them as TIFF, PNG or JPEG"
    for path in entries:
        if path.suffix.lower() in VIDEO_SUFFIXES:
            return f"it holds no frames, but the video {path.name}; {extraction_advice(path)}"
    inside = "; a burst is not looked for in subfolders" if any(map(Path.is_dir, entries)) else ""
    return f"it holds no raw files or pictures{inside}"
