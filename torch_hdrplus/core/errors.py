"""The one family of exceptions that the library raises, and its one warning."""

import inspect
import warnings

_LIBRARIES = ("torch_hdrplus.", "torch.")


class HDRPlusError(Exception):
    """Base of every error that torch-hdrplus raises on purpose."""


class ArgumentError(HDRPlusError, ValueError):
    """A tensor has the wrong shape or type, or a setting is out of range."""


class ReadError(HDRPlusError):
    """An input file is missing, damaged, unsupported, or does not belong with the others."""


class WriteError(HDRPlusError):
    """An output could not be written. An earlier file of that name is left as it was."""


class LimitError(HDRPlusError):
    """A burst passes the documented limits, or cannot fit in memory."""


class BackendError(HDRPlusError, RuntimeError):
    """The device or the backend that was asked for cannot serve."""


class HDRPlusWarning(UserWarning):
    """Something had to be guessed, and the result may suffer from it."""


def warn(message: str) -> None:
    """Say that something had to be guessed. The warning names the caller's own line."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, HDRPlusWarning, stacklevel=level)


class UsageError(HDRPlusError):
    """The inputs, outputs and settings of a job do not go together. The command exits with 2."""
