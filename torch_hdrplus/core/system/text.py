"""Text from outside: small files however an editor saved them, and names made safe to show."""

import codecs
import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from torch_hdrplus.core.errors import ReadError

_MAX_BYTES = 16 << 20

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with every line ending in LF."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ReadError(f"{path}: {error.strerror}") from error
    if len(data) > _MAX_BYTES:
        raise ReadError(f"{path}: over {_MAX_BYTES >> 20} MB, too large for this kind of file")
    try:
        text = _decode(data)
    except UnicodeError as error:
        raise ReadError(f"{path}: not a text file, or a damaged one; save it as UTF-8") from error
    # Joined files repeat the mark, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows in the zero bytes of its Latin characters.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if len(data) % 2 == 0 and abs(even - odd) > len(data) / 4:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252")


# Control characters, and the surrogates that stand for undecodable bytes in a file name.
_UNPRINTABLE = {"Cc", "Cs"}


# A spreadsheet takes a cell that begins with one of these signs, or its wide form, for a formula.
_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])')


def printable(text: object) -> str:
    """`text` with terminal escapes and other control characters spelled out."""
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in _UNPRINTABLE else char
        for char in str(text)
    )


def spreadsheet_cell(text: object) -> str:
    """`text` as a quoted CSV cell that is no formula, whether commas or semicolons part cells."""
    guarded = _FORMULA_START.sub(r"\1'", printable(text))
    return '"' + guarded.replace('"', '""') + '"'


def listed(names: Sequence[str], most: int = 10) -> str:
    """The first few, for a message."""
    return ", ".join(names[:most]) + ", ..." * (len(names) > most)


def counted(count: int, noun: str) -> str:
    """Such as "1 burst" or "2 bursts"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
