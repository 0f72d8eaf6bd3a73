"""The warnings of one piece of work, and their wording on the page. Threads work at once."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from torch_hdrplus.core.errors import HDRPlusWarning

_FLAGS_OF_VIEW = "pattern|noise|dark|device|black-level|white-level|white-balance"
_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def for_the_page(message: str) -> str:
    """A message of the command. Its flags become the page's controls, or flags of `view`."""
    message = re.sub(r"(?<= )--(preset|scale|exposure)\b", r"the \1", message)
    message = message.replace(" --tau", " τ").replace(" --spatial", " s")
    if flag := re.search(rf"(?<= )--({_FLAGS_OF_VIEW})\b", message):
        return f"{message} (to give a flag, start the page again: hdrplus view {flag[0]} ...)"
    return message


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
