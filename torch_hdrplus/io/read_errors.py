"""What goes wrong inside parsers and decoders, turned into errors that name the file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from torch_hdrplus.core.errors import LimitError, ReadError

TRUNCATED = "it is truncated or damaged: part of its pixels is missing"
UNDECODABLE = "it is truncated or damaged: its pixels cannot be decoded"


class FormatError(ReadError):
    """A fault found by a parser that does not know its file's name. `reading` adds the name."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name `path` in whatever goes wrong while it is read."""
    try:
        yield
    except FormatError as error:
        raise ReadError(f"{path}: {error}") from error
    except OSError as error:
        raise ReadError(f"{path}: {error.strerror or error}") from error
    except MemoryError as error:
        raise LimitError(f"{path}: there is not enough memory to decode it") from error
