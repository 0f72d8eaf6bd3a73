"""Files whose names say that they hold a ground truth, and so must never be merged as frames."""

import re
from collections.abc import Sequence
from pathlib import Path

from torch_hdrplus.core.errors import ReadError

_TRUTH_WORDS = frozenset({"clean", "gt", "truth", "groundtruth", "target"})


def words_of(name: str) -> list[str]:
    """The runs of letters in a name, in lower case."""
    return re.findall(r"[^\W\d_]+", name.casefold())


def names_a_truth(name: str) -> bool:
    return not _TRUTH_WORDS.isdisjoint(words_of(name))


def without_truth_words(name: str) -> str:
    """Such as "scene1" for "scene1_gt"."""
    words = "|".join(sorted(_TRUTH_WORDS))
    return re.sub(rf"(?i)(?<![^\W\d_])({words})(?![^\W\d_])", "", name).strip("_-. ")


def likely_truths(files: Sequence[Path]) -> list[Path]:
    """Those that are named like the other files, but with a word such as "clean" or "gt".

    "Mustang GT.jpg" among "IMG_1.jpg" and "IMG_2.jpg" is none, nor is any of "GT_1" and "GT_2".
    """
    frames = [path for path in files if not names_a_truth(path.stem)]
    if not any(re.search(r"\d", path.stem) for path in frames):
        return []
    known = {"ground"}.union(*(words_of(path.stem) for path in frames))

    def is_truth(path: Path) -> bool:
        for word in words_of(path.stem):
            if word in _TRUTH_WORDS or word not in known:
                return word in _TRUTH_WORDS
        return False

    return list(filter(is_truth, files))


def refuse_truths(files: Sequence[Path]) -> None:
    """Raise `ReadError` if the files of a folder seem to be frames and their truths."""
    if truths := likely_truths(files):
        word = next(word for word in words_of(truths[0].stem) if word in _TRUTH_WORDS)
        written = re.search(word, truths[0].stem, re.IGNORECASE)
        raise ReadError(
            f"{truths[0].parent} seems to hold noisy frames and their truths, such as "
            f"{truths[0].name}, which must not be merged together. To score or tune on it, give "
            f"eval or tune --truth '*{written[0] if written else word}*'; to merge its frames, "
            "name their files"
        )
