"""The choices that a `Processor` is given. It loads no torch, so flags can be parsed into them."""

from enum import Enum
from typing import NamedTuple


class Finish(str, Enum):
    full = "full"
    paper = "paper"
    minimal = "minimal"


class Change(NamedTuple):
    """A new value for one setting of a finishing stage. The Finisher checks all three."""

    stage: str
    setting: str
    value: bool | float | str


DEFAULT_PRESET = "adaptive"
