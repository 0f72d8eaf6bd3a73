"""`hdrplus video`: one clean frame for each frame of a clip."""

import os
import time
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from torch_hdrplus.cli import look_options, options
from torch_hdrplus.cli.console import progress, say, warn
from torch_hdrplus.cli.exits import blaming_usage
from torch_hdrplus.cli.options import option
from torch_hdrplus.cli.startup import load_torch, working_device
from torch_hdrplus.cli.summaries import clip_summary
from torch_hdrplus.core.errors import UsageError
from torch_hdrplus.core.system.staging import check_writable
from torch_hdrplus.core.system.text import counted
from torch_hdrplus.io.formats.video import extraction_advice
from torch_hdrplus.io.suffixes import VIDEO_SUFFIXES
from torch_hdrplus.pipeline.choices import DEFAULT_PRESET

if TYPE_CHECKING:
    import torch

    from torch_hdrplus.io.clip import Entry
    from torch_hdrplus.pipeline.processor import Processor


class Format(str, Enum):
    dng = "dng"
    jpg = "jpg"
    png = "png"
    tif = "tif"


def video(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="INPUT",
            help="A folder of frames, such as CinemaDNG, in the order of their names.",
            show_default=False,
        ),
    ],
    output: Annotated[
        Path,
        typer.Option("-o", "--output", metavar="FOLDER", help="It gets a file for each frame."),
    ],
    radius: Annotated[
        int, option("--radius", "R", "Frames on each side to merge with.", min=0, max=31)
    ] = 3,
    kind: Annotated[Format, option("--format", "FORMAT", "jpg, png, tif or dng.")] = Format.jpg,
    preset: options.Preset = DEFAULT_PRESET,
    device: options.Device = "auto",
    force: Annotated[bool, typer.Option("--force", help="Redo the finished frames too.")] = False,
    noise: options.Noise = None,
    pattern: options.BayerPattern = None,
    white_level: options.WhiteLevel = None,
    white_balance: options.WhiteBalance = None,
    black_level: options.BlackLevel = None,
    dark: options.Dark = None,
    no_repair: options.NoRepair = False,
    tau: options.Tau = None,
    spatial: options.Spatial = None,
    exposure: look_options.Exposure = 0,
    skip: look_options.Skip = None,
    changes: look_options.Changes = None,
    quality: look_options.Quality = 95,
    uncompressed: look_options.Uncompressed = False,
    no_location: look_options.NoLocation = False,
) -> None:
    """Merge each frame of a clip with its neighbours. An interrupted run goes on when repeated."""
    started = time.perf_counter()
    reading = options.reading_options(
        None, noise, pattern, white_level, white_balance, dark, black_level, no_repair
    )
    del reading["reference"]
    options.check_strengths(tau, spatial)
    settings, changed = look_options.look_changes(exposure, skip, changes, kind is Format.tif)
    if kind is Format.dng and (exposure or skip or changes):
        warn("the finishing flags have no effect on DNGs, which hold the unfinished merge")
    if not os.path.exists(source):  # noqa: PTH110 (never raises)
        raise UsageError(f"{source}: no such file or folder")
    if source.is_file() and source.suffix.lower() in VIDEO_SUFFIXES:
        raise UsageError(f"{source} is a video file; {extraction_advice(source, None)}")
    with blaming_usage():
        check_writable(output)

    load_torch()
    from torch_hdrplus.core.system.processes import gather, is_first, once, own_run
    from torch_hdrplus.io.clip import list_clip
    from torch_hdrplus.pipeline.adjusting import load_finisher, load_model
    from torch_hdrplus.pipeline.processor import Processor
    from torch_hdrplus.pipeline.video_outputs import film_command, result_paths, unfinished

    with blaming_usage():
        processor = Processor(
            model=load_model(preset, tau=tau, spatial=spatial),
            finisher=load_finisher(preset, settings, exposure),
            changed_stages=changed,
            reading=reading,
            denoise_single=True,
            quality=quality,
            compress=not uncompressed,
            location=not no_location,
        )
    entries = list_clip(source)
    paths = result_paths(entries, output, kind.value)
    with working_device(device) as chosen:
        work = f"{processor.fingerprint()} {radius}"
        pending = once(lambda: unfinished(entries, paths, work, force))
        if is_first() and len(pending) < len(paths):
            say(f"Skipping {counted(len(paths) - len(pending), 'frame')}, already finished")
        targets = {index: paths[index] for index in own_run(pending)}
        described = gather(_work_through(entries, targets, radius, processor, chosen))
        if not is_first():
            return
    if line := next(filter(None, described), None):
        say(f"{source}: {line}")
    seconds = time.perf_counter() - started
    say(f"Wrote {counted(len(pending), 'frame')} to {output} in {seconds:.1f} s")
    if kind is Format.dng:
        say(
            "ffmpeg makes a film of pictures only; --format jpg writes those, and gives its command"
        )
    elif command := film_command(entries[0], paths):
        say(f"To make a film: {command}")


def _work_through(
    entries: "list[Entry]",
    targets: dict[int, Path],
    radius: int,
    processor: "Processor",
    device: "torch.device",
) -> str | None:
    """Write these results with a progress bar. Returns a description of the clip."""
    from torch_hdrplus.io.clip import Clip
    from torch_hdrplus.pipeline.video import merge_clip, steadied_for

    if not targets:
        return None
    tenth = -(-len(targets) // 10)
    with progress("surveying", len(targets)) as bar:
        clip = Clip(entries, 2 * radius + 1, **processor.reading)
        processor = steadied_for(clip, processor, radius)
        bar.describe("merging")
        for done, burst in enumerate(merge_clip(clip, targets, radius, processor, device), 1):
            bar.advance()
            if done % tenth == 0:
                bar.log(f"{done} of {counted(len(targets), 'frame')}")
            line = clip_summary(burst, len(entries), radius)
    return line
