"""What goes wrong, turned into one line and an exit status for every command."""

import functools
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec

import typer

from torch_hdrplus.cli import FAILED, INTERRUPTED, WRONG_USAGE
from torch_hdrplus.cli.console import complain, warn
from torch_hdrplus.core.errors import HDRPlusError, HDRPlusWarning, UsageError

_Parameters = ParamSpec("_Parameters")
# How torch on a CPU, torch on a GPU, OpenCV, C++, the loader of libraries and Python say it.
_NO_MEMORY = (
    *("can't allocate memory", "out of memory", "insufficient memory", "bad_alloc"),
    *("failed to map segment", "can't start new thread"),
)


@contextmanager
def blaming_usage() -> Iterator[None]:
    """Treat the library's errors as wrong usage: for checks of flags, before the work."""
    try:
        yield
    except HDRPlusError as error:
        raise UsageError(str(error)) from error


def explain(error: Exception) -> str:
    """One line on the cause of `error`. With HDRPLUS_DEBUG set, it is raised again instead."""
    if os.environ.get("HDRPLUS_DEBUG"):
        raise error
    text = " ".join(str(error).splitlines())
    if isinstance(error, HDRPlusError):
        return text
    if isinstance(error, MemoryError) or any(sign in text.lower() for sign in _NO_MEMORY):
        return "out of memory; use fewer frames, close other programs, or choose another --device"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"unexpected {type(error).__name__}: {text} (HDRPLUS_DEBUG=1 shows where it arose)"


@contextmanager
def _plain_warnings() -> Iterator[None]:
    shown = set()

    def show(message: Warning | str, *_details: Any, **_more: Any) -> None:
        text = " ".join(str(message).splitlines())
        if text not in shown:
            shown.add(text)
            warn(text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", HDRPlusWarning)
        warnings.showwarning = show
        yield


def guarded(command: Callable[_Parameters, None]) -> Callable[_Parameters, None]:
    """Wrap a command so that warnings are plain lines and no fault ends in a traceback."""

    @functools.wraps(command)
    def run_guarded(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> None:
        try:
            with _plain_warnings():
                command(*args, **kwargs)
        except (typer.Exit, typer.Abort, typer.BadParameter, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            complain("interrupted")
            raise typer.Exit(INTERRUPTED) from None
        except Exception as error:
            complain(explain(error))
            raise typer.Exit(WRONG_USAGE if isinstance(error, UsageError) else FAILED) from None

    return run_guarded
