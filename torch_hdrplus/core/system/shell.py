"""Words on their way to and from this system's shell."""

import glob
import os
import re
import shlex
import sys
from collections.abc import Sequence

# The value of this flag is a pattern already.
_PATTERN_FLAG = "--truth"


def quoted(word: str) -> str:
    """One word of a command to paste. On Windows it suits PowerShell, and mostly cmd.exe too."""
    if sys.platform != "win32":
        return shlex.quote(word)
    if re.fullmatch(r"--[\w-]+(=[\w.-]+)?|-\w|(?!-)[\w./\\:-]+", word):
        return word
    # PowerShell acts on these even between double quotes, and takes curly quotes for plain ones.
    return '"' + re.sub('([$`"\u201c-\u201e])', r"`\1", word) + '"'


def expanded(arguments: Sequence[str]) -> list[str]:
    """With `~`, `*` and `?` filled in, which the shells of Windows leave to each program.

    No name there can hold the last two. Square brackets are parts of names, and stay.
    """
    words = []
    for before, word in zip(["", *arguments], arguments, strict=False):
        word, matches = os.path.expanduser(word), []  # noqa: PTH111 (keeps a closing slash)
        if re.search("[*?]", word) and before != _PATTERN_FLAG:
            matches = sorted(glob.glob(word.replace("[", "[[]"), recursive=True))  # noqa: PTH207
        words += matches or [word]
    return words
