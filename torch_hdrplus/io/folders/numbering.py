"""The sequences among one folder's files, and the numbers that tie their frames to truths."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from torch_hdrplus.core.errors import ReadError
from torch_hdrplus.io.folders.truths import words_of


class Take(NamedTuple):
    """One noisy recording. `truths` has, by a frame's place among `frames`, that frame's truth."""

    frames: list[Path]
    truths: dict[int, Path]


def takes_by_words(files: Sequence[Path]) -> dict[str, list[Path]]:
    """The files whose names differ only in their numbers, under that name with # for each number.

    A single file beside a sequence, such as a preview, is left out.
    """
    groups = defaultdict(list)
    for path in files:
        groups[re.sub(r"\d+", "#", path.stem)].append(path)
    # Names such as a, b and c make one burst.
    return {name: group for name, group in groups.items() if len(group) > 1} or {"": list(files)}


def numbered_takes(frames: Sequence[Path], truths: Sequence[Path]) -> list[Take]:
    """Each sequence of frames, with the truths that have the numbers of its frames."""
    by_number, word = _numbered_truths(truths)
    takes = []
    for name, group in takes_by_words(frames).items():
        if not name:
            raise ReadError(
                f"{truths[0].name} and {truths[1].name} are numbered truths, but the frames in "
                f"{group[0].parent}, such as {group[0].name}, form no numbered sequence"
            )
        field, sequences = _frame_field(group, set(by_number), word, truths[0]), defaultdict(list)
        for path in group:
            numbers = _numbers(path)
            sequences[(*numbers[:field], *numbers[field + 1 :])].append((numbers[field], path))
        for sequence in map(sorted, sequences.values()):
            if len(dict(sequence)) < len(sequence):
                twins = [x.name for n, x in sequence if dict(sequence)[n] != x][:1]
                raise ReadError(f"{group[0].parent / twins[0]} has the number of another frame")
            own = {at: by_number[n] for at, (n, _) in enumerate(sequence) if n in by_number}
            takes.append(Take([path for _, path in sequence], own))
    used = {path for take in takes for path in take.truths.values()}
    if orphans := [path for path in truths if path not in used]:
        raise ReadError(
            f"{orphans[0]} is a truth, but no frame in {frames[0].parent} has its number; they go "
            f"from {frames[0].name} to {frames[-1].name}"
        )
    return takes


def _numbered_truths(truths: Sequence[Path]) -> tuple[dict[int, Path], str]:
    """Each truth by the one number in which they differ, and the word before that number."""
    first = truths[0]
    pattern = re.sub(r"\d+", "#", first.stem)
    odd = next((x for x in truths if re.sub(r"\d+", "#", x.stem) != pattern), truths[-1])
    if re.sub(r"\d+", "#", odd.stem) == pattern and len(fields := _varying(truths)) == 1:
        by_number = {_numbers(path)[fields[0]]: path for path in truths}
        if len(by_number) == len(truths):
            return by_number, _word_before(first, fields[0])
    raise ReadError(
        f"{first} and {odd.name} are both truths, but the truths of a folder must differ in one "
        "number and in nothing else; narrow --truth"
    )


def _frame_field(frames: Sequence[Path], wanted: set[int], word: str, truth: Path) -> int:
    """Which number in the names counts the frames. Any other that varies tells takes apart."""
    fields = _varying(frames)
    values = {field: {_numbers(path)[field] for path in frames} for field in fields}
    for candidates in (
        fields,
        [field for field in fields if word and _word_before(frames[0], field) == word],
        [field for field in fields if values[field] == wanted],
        [field for field in fields if values[field] >= wanted],
    ):
        if len(candidates) == 1:
            return candidates[0]
    raise ReadError(
        f"it is not clear which number of {frames[0]} and {frames[-1].name} is that of a truth "
        f"such as {truth.name}; put the same word before both numbers, as in frame1"
    )


def _numbers(path: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", path.stem)]


def _varying(files: Sequence[Path]) -> list[int]:
    columns = zip(*map(_numbers, files), strict=True)
    return [field for field, column in enumerate(columns) if len(set(column)) > 1]


def _word_before(path: Path, field: int) -> str:
    return "".join(words_of(re.split(r"\d+", path.stem)[field])[-1:])
