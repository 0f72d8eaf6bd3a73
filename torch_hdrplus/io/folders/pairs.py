"""Which noisy frames belong to which ground truth, by the names of their files and folders."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

from torch_hdrplus.core.errors import ReadError
from torch_hdrplus.core.system.text import listed
from torch_hdrplus.io.folders.frames import chosen_frames, is_result, looks_like_a_frame
from torch_hdrplus.io.folders.listing import absolute, natural_key, subfolders
from torch_hdrplus.io.folders.numbering import numbered_takes, takes_by_words
from torch_hdrplus.io.folders.truths import likely_truths, names_a_truth, without_truth_words
from torch_hdrplus.io.read_errors import reading

_DEEPEST = 8

Folders = dict[Path, list[Path]]


class Pair(NamedTuple):
    """A burst and its truth.

    Attributes:
        reference: The frame that the truth belongs to, or None if the names do not tell.
        take: What tells it from the other pairs of its folder. It is empty if there are none.
    """

    frames: tuple[Path, ...]
    reference: int | None
    truth: Path
    take: str


class Pairing(NamedTuple):
    """The pairs, and a sentence on each kind of file that is in none."""

    pairs: list[Pair]
    remarks: list[str]


def find_pairs(root: Path, pattern: str, radius: int) -> Pairing:
    """Pair the frames in or below `root` with the truths that a glob names.

    A glob with no slash matches the names of files at any depth. Any other is a path from `root`
    or from the current folder. A numbered truth gets the frames within `radius` of its own.
    """
    root = absolute(root)
    files = [path for folder in _folders_below(root) for path in _files_in(folder)]
    truths = _by_folder(_matching(root, pattern, files))
    named = {path.resolve() for group in truths.values() for path in group}
    frames, other_truths = {}, []
    for folder, group in _by_folder(
        [path for path in files if path.resolve() not in named]
    ).items():
        suspects = group if _in_truth_tree(folder, root, truths) else likely_truths(group)
        other_truths += suspects
        if rest := [path for path in group if path not in suspects]:
            frames[folder] = chosen_frames(folder, rest)
    if not frames:
        raise ReadError(f"{root} holds no frames beside the truths that {pattern} names")

    pairs, unpaired = [], []
    for folder, group in frames.items():
        own = _truths_of(folder, frames, truths)
        found = list(_pairs_of(group, own, radius)) if own else []
        paired = {path for pair in found for path in pair.frames}
        pairs += found
        unpaired += [path for path in group if path not in paired]
    if not pairs:
        raise ReadError(
            f"no truth lies beside the frames or in a parallel folder: the first frame is "
            f"{unpaired[0]}, and the first truth {next(iter(truths.values()))[0]}"
        )
    used = {pair.truth for pair in pairs}
    left_out = {
        "frames with no truth near them": unpaired,
        "truths with no frames": [x for group in truths.values() for x in group if x not in used],
        "files that are named like other truths": other_truths,
    }
    remarks = [
        f"Left out {what} ({len(paths)}): {listed([os.path.relpath(x, root) for x in paths])}"
        for what, paths in left_out.items()
        if paths
    ]
    return Pairing(pairs, remarks)


def seeming_truths(root: Path) -> str | None:
    """If the folders below `root` seem to pair frames with truths, the glob that names those."""
    holding = {folder: files for folder in _folders_below(root) if (files := _files_in(folder))}
    for files in holding.values():
        if truths := likely_truths(files):
            return re.sub(r"\d+", "*", glob.escape(truths[0].stem)) + truths[0].suffix
    trees = [
        next((part for part in folder.relative_to(root).parts if names_a_truth(part)), None)
        for folder in holding
    ]
    if None in trees and any(trees):
        return f"**/{glob.escape(next(filter(None, trees)))}/**"
    return None


def _folders_below(folder: Path, depth: int = 0) -> Iterator[Path]:
    yield folder
    for child in subfolders(folder) if depth < _DEEPEST else ():
        if not folder.resolve().is_relative_to(child.resolve()):  # A link may lead back up.
            yield from _folders_below(child, depth + 1)


def _files_in(folder: Path) -> list[Path]:
    with reading(folder):
        return [path for path in folder.iterdir() if looks_like_a_frame(path) and path.is_file()]


def _by_folder(files: Sequence[Path]) -> Folders:
    folders: Folders = defaultdict(list)
    for path in files:
        folders[path.parent].append(path)
    return {folder: sorted(group, key=natural_key) for folder, group in folders.items()}


def _matching(root: Path, pattern: str, files: list[Path]) -> list[Path]:
    found = []
    if len(Path(pattern).parts) == 1:
        found = [path for path in files if fnmatch(path.name, pattern)]
    for base in () if found else (root, Path.cwd()):
        matches = glob.glob(os.path.expanduser(pattern), root_dir=base, recursive=True)  # noqa: PTH111, PTH207
        for path in (absolute(base / match) for match in sorted(matches)):
            inside = (
                [x for each in _folders_below(path) for x in _files_in(each)]
                if path.is_dir()
                else []
            )
            found += inside or [path] * (path.is_file() and looks_like_a_frame(path))
        if found:
            return list(dict.fromkeys(found))
    if not found:
        raise ReadError(f"no frame or picture in or below {root} matches --truth {pattern}")
    return found


def _in_truth_tree(folder: Path, root: Path, truths: Folders) -> bool:
    """Whether a folder is named as one of truths, though the glob matches none of its files."""
    return any(map(names_a_truth, folder.relative_to(root).parts)) and folder not in truths


def _truths_of(folder: Path, frames: Folders, truths: Folders) -> list[Path]:
    """Those beside a folder's frames, or else those of the one place that is parallel to it."""
    if folder in truths:
        return truths[folder]
    top = Path(os.path.commonpath(list(frames))) if len(frames) > 1 else folder.parent
    key = folder.relative_to(top).parts or (folder.name,)
    apart = {place: group for place, group in truths.items() if place not in frames}
    named_after_it = [
        [path]
        for place, group in apart.items()
        for path in group
        if (*place.parts, without_truth_words(path.stem))[-len(key) :] == key
    ]
    same_path = [group for place, group in apart.items() if place.parts[-len(key) :] == key]
    beside = [group for place, group in apart.items() if _are_parallel(folder, place)]
    for candidates in (named_after_it, same_path, beside):
        if len(candidates) > 1:
            names = listed([str(group[0]) for group in candidates])
            raise ReadError(f"several truths could belong to {folder}: {names}; narrow --truth")
        if candidates:
            return candidates[0]
    return []


def _are_parallel(folder: Path, place: Path) -> bool:
    """Whether one holds the other, or one name on their paths differs by more than a number."""
    if folder.parent == place or place.parent == folder:
        return True
    if len(folder.parts) != len(place.parts):
        return False
    differing = [pair for pair in zip(folder.parts, place.parts, strict=True) if pair[0] != pair[1]]
    return len(differing) == 1 and len({re.sub(r"\d+", "", name) for name in differing[0]}) == 2


def _pairs_of(frames: list[Path], truths: list[Path], radius: int) -> Iterator[Pair]:
    frames = [path for path in frames if not is_result(path)] or frames
    if len(truths) == 1:
        takes = takes_by_words(frames)
        for name, files in takes.items():
            yield Pair(tuple(files), None, truths[0], name if len(takes) > 1 else "")
        return
    for take in numbered_takes(frames, truths):
        for index, truth in take.truths.items():
            first = max(index - radius, 0)
            window = take.frames[first : index + radius + 1]
            yield Pair(tuple(window), index - first, truth, take.frames[index].stem)
