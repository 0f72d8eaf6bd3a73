"""What goes wrong, turned into one line and an exit status for every command."""

import functools
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec

import typer

from torch_hdrplus.cli import FAILED, INTERRUPTED, WRONG_USAGE
from torch_hdrplus.cli.console import complain, warn
from torch_hdrplus.core.errors import HDRPlusError, HDRPlusWarning, UsageError
from torch_hdrplus.core.system.faults import explain

_Parameters = ParamSpec("_Parameters")


@contextmanager
def blaming_usage() -> Iterator[None]:
    """Treat the library's errors as wrong usage: for checks of flags, before the work."""
    try:
        yield
    except HDRPlusError as error:
        raise UsageError(str(error)) from error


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
