"""The warnings of one piece of work, which the page shows. Several threads work at once."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from torch_hdrplus.core.errors import HDRPlusWarning

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def warnings_as_notes() -> Iterator[None]:
    """For the whole process, since Python's filters are not any one thread's."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", HDRPlusWarning)
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *more: Any) -> None:
            notes = _notes.get()
            if notes is None or not issubclass(category, HDRPlusWarning):
                usual(message, category, *more)
            elif (line := " ".join(str(message).splitlines())) not in notes:
                notes.append(line)

        warnings.showwarning = show  # type: ignore[assignment]
        yield


@contextmanager
def taking_notes() -> Iterator[list[str]]:
    """The list fills with this thread's warnings."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)
