"""Flags that several commands share, and the parsing of their values."""

import math
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from torch_hdrplus.core.errors import UsageError
from torch_hdrplus.core.mosaic import FILE_PATTERNS, file_pattern_named
from torch_hdrplus.pipeline.choices import Change

_SWITCHES = {"on": True, "true": True, "off": False, "false": False}


def option(name: str, metavar: str, text: str, panel: str | None = None, **more: Any) -> Any:
    """A flag with a value, shown in the help under the heading `panel`."""
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, **more)


Device = Annotated[
    str, option("--device", "D", "cpu, cuda, cuda:1, mps, or auto: CUDA if present.")
]
Preset = Annotated[
    str,
    option(
        "--preset", "NAME|FILE", "The merge: adaptive, deep, tuned, paper, or a file from tune."
    ),
]

MERGING = "Merging"
Tau = Annotated[
    float | None,
    option("--tau", "X", "Temporal strength: 0 keeps the reference, inf averages.", MERGING),
]
Spatial = Annotated[
    float | None, option("--spatial", "X", "Spatial strength, s: 0 is none.", MERGING)
]

READING = "Reading"
OneBurst = Annotated[
    bool,
    typer.Option(
        "--one-burst",
        help="Take a folder's frames as one burst, whatever their times and subjects.",
        rich_help_panel=READING,
    ),
]
Reference = Annotated[
    int | None,
    option(
        "--reference",
        "I",
        "The frame to merge into, counted from 0. Default: the one that reference_frame.txt "
        "names, else the sharpest of the first three, or a later one that is clearly sharper.",
        READING,
        min=0,
    ),
]
Noise = Annotated[
    str | None,
    option(
        "--noise",
        "SHOT,READ",
        "Variance = SHOT * x + READ, with black at 0 and white at 1. Default: the files' "
        "profile, else an estimate.",
        READING,
    ),
]
BayerPattern = Annotated[
    str | None,
    option(
        "--pattern",
        "RGGB",
        "The layout of bare mosaics in TIFF, PNG, PGM or .npy files, or of files that state a "
        "wrong one. MONO is a monochrome sensor, and quad Bayer is RRGGRRGGGGBBGGBB.",
        READING,
    ),
]
WhiteLevel = Annotated[
    float | None,
    option("--white-level", "X", "The sensor number at which highlights clip.", READING),
]
WhiteBalance = Annotated[
    str | None,
    option("--white-balance", "R,G,B", "Gains to use in place of the camera's.", READING),
]
BlackLevel = Annotated[
    float | None,
    option("--black-level", "X", "The sensor number that stands for no light.", READING),
]
Dark = Annotated[
    Path | None,
    option(
        "--dark",
        "FOLDER",
        "Dark frames to subtract: the same camera and settings, with the lens covered.",
        READING,
    ),
]
NoRepair = Annotated[
    bool,
    typer.Option(
        "--no-repair",
        help="Leave hot pixels, fixed patterns, stripes, unequal greens and lamp bands in.",
        rich_help_panel=READING,
    ),
]


def reading_options(
    reference: int | None,
    noise: str | None,
    pattern: str | None,
    white_level: float | None,
    white_balance: str | None,
    dark: Path | None,
    black_level: float | None,
    no_repair: bool,
) -> dict[str, Any]:
    """The keywords for `read_burst`. A value that fits no burst is refused here."""
    curve = None if noise is None else _numbers(noise)
    if curve is not None and (len(curve) != 2 or min(curve) < 0 or max(curve) > 1):
        raise UsageError(
            f"--noise takes two numbers from 0 to 1, as in 2e-3,3e-5 (white is 1), not '{noise}'"
        )
    gains = None if white_balance is None else _numbers(white_balance)
    if gains is not None and (len(gains) not in (3, 4) or min(gains) <= 0):
        raise UsageError(
            f"--white-balance takes a gain above 0 for each colour, as in 2.1,1,1.6, "
            f"not '{white_balance}'"
        )
    if pattern is not None and not file_pattern_named(pattern):
        raise UsageError(f"--pattern takes one of {FILE_PATTERNS}, not '{pattern}'")
    if white_level is not None and not 0 < white_level < math.inf:
        raise UsageError(f"--white-level takes a number above 0, not {white_level}")
    if black_level is not None and not 0 <= black_level < (white_level or math.inf):
        raise UsageError(
            f"--black-level takes a number from 0 to the white level, not {black_level}"
        )
    if dark is not None and not os.path.exists(dark):  # noqa: PTH110 (never raises)
        raise UsageError(f"--dark {dark}: no such file or folder")
    return {
        "reference": reference,
        "noise": curve,
        "pattern": pattern and pattern.upper(),
        "white_level": white_level,
        "white_balance": gains,
        "dark": dark,
        "black_level": black_level,
        "repair": not no_repair,
    }


def reading_flags(reading: dict[str, Any]) -> list[str]:
    """The flags that give these `reading_options`, but for the reference."""
    flags = [] if reading["repair"] else ["--no-repair"]
    for name, value in reading.items():
        if value is not None and name not in ("repair", "reference"):
            text = ",".join(map(str, value)) if isinstance(value, tuple) else value
            flags.append(f"--{name.replace('_', '-')}={text}")
    return flags


def check_strengths(tau: float | None, spatial: float | None) -> None:
    for flag, value in (("--tau", tau), ("--spatial", spatial)):
        if value is not None and not value >= 0:
            raise UsageError(f"{flag} takes a number of 0 or more, not {value}")


def parse_slopes(text: str | None) -> tuple[float, ...] | None:
    """What `--slopes` takes."""
    slopes = None if text is None else _numbers(text)
    if slopes is not None and not (slopes and min(slopes) >= 0):
        raise UsageError(f"--slopes takes numbers of 0 or more, as in 1,1,2,2, not '{text}'")
    return slopes


def _numbers(text: str) -> tuple[float, ...]:
    """The numbers between commas; none, unless all are within the range of a float32."""
    try:
        values = tuple(float(part) for part in text.split(","))
    except ValueError:
        return ()
    return values if all(abs(value) < 1e38 for value in values) else ()


def parse_change(text: str) -> Change:
    """What `--set` takes. A stage's name alone stands for its switch."""
    name, equals, value = (part.strip() for part in text.partition("="))
    stage, _, setting = name.replace("-", "_").partition(".")
    if not equals or stage == "version":
        raise UsageError(f"--set takes STAGE.SETTING=VALUE, such as sharpen.fine=1, not {text}")
    return Change(stage, setting or "enabled", _setting_value(value))


def _setting_value(text: str) -> bool | float | str:
    """Text that is neither a switch nor a number is left for the Finisher to refuse."""
    try:
        return float(text)
    except ValueError:
        return _SWITCHES.get(text.lower(), text)
