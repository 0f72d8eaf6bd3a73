"""The flags for finishing and writing pictures, which `process` and `video` share."""

from typing import Annotated

import typer

from torch_hdrplus.cli.options import option, parse_change
from torch_hdrplus.core.errors import UsageError
from torch_hdrplus.pipeline.choices import Change

FINISHING, _WRITING = "Finishing", "Writing"
_MOST_STOPS = 6

Exposure = Annotated[
    float, option("--exposure", "EV", "Stops brighter than the automatic choice.", FINISHING)
]
Skip = Annotated[
    list[str] | None,
    option("--skip", "STAGE,...", "Stages to switch off, such as sharpen,hue.", FINISHING),
]
Changes = Annotated[
    list[str] | None,
    option(
        "--set",
        "STAGE.SETTING=X",
        "A stage's setting, such as tone_map.gain=2. Can be repeated.",
        FINISHING,
    ),
]
Quality = Annotated[int, option("--quality", "Q", "Of JPEG output.", _WRITING, min=1, max=100)]
Uncompressed = Annotated[
    bool,
    typer.Option(
        "--uncompressed", help="Write the DNG without lossless JPEG.", rich_help_panel=_WRITING
    ),
]
NoLocation = Annotated[
    bool,
    typer.Option(
        "--no-location",
        help="Leave the GPS position, and the XMP, out of the results.",
        rich_help_panel=_WRITING,
    ),
]


def look_changes(
    exposure: float, skip: list[str] | None, changes: list[str] | None, to_tiff: bool
) -> tuple[list[Change], tuple[str, ...]]:
    """What these flags change in the Finisher's settings, and the stages that `--set` names."""
    if not abs(exposure) <= _MOST_STOPS:
        raise UsageError(f"--exposure takes -{_MOST_STOPS} to {_MOST_STOPS} stops, not {exposure}")
    skipped = [stage for text in skip or () for stage in text.split(",") if stage.strip()]
    asked = [parse_change(text) for text in changes or ()]
    off = [parse_change(f"{stage}=off") for stage in skipped]
    # The dither is sized for 8 bits, and a TIFF has 16.
    settings = [parse_change("dither=off")] * to_tiff + asked + off
    return settings, tuple(sorted({change.stage for change in asked}))
