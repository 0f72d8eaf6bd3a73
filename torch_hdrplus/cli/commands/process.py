"""`hdrplus process`: bursts in, merged DNGs and finished pictures out."""

import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from torch_hdrplus.cli import options
from torch_hdrplus.cli.console import progress, say, warn
from torch_hdrplus.cli.exits import blaming_usage
from torch_hdrplus.cli.options import option, parse_change
from torch_hdrplus.cli.startup import load_torch
from torch_hdrplus.cli.summaries import shared_folders, summary
from torch_hdrplus.core.errors import UsageError, WriteError
from torch_hdrplus.core.system.staging import check_writable
from torch_hdrplus.kernels import BACKENDS
from torch_hdrplus.pipeline.choices import DEFAULT_PRESET, Finish
from torch_hdrplus.pipeline.outputs import Outputs

if TYPE_CHECKING:
    import torch

    from torch_hdrplus.pipeline.job import Job
    from torch_hdrplus.pipeline.processor import Processor

_MERGING, _FINISHING, _WRITING = "Merging", "Finishing", "Writing"
_MOST_STOPS = 6


def process(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT",
            help="The files of one burst, or folders that hold one or many.",
            show_default=False,
        ),
    ],
    output: Annotated[
        str,
        typer.Option(
            "-o",
            "--output",
            metavar="OUT",
            help="A .dng, .jpg, .png or .tif file, or a folder for merged.dng and final.jpg.",
        ),
    ],
    preset: options.Preset = DEFAULT_PRESET,
    device: options.Device = "auto",
    diagnostics: Annotated[
        bool,
        typer.Option(
            "--diagnostics",
            help="Also write pictures of the motion, and the reference beside the merge.",
        ),
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="In a folder of bursts, redo the finished ones too.")
    ] = False,
    one_burst: options.OneBurst = False,
    reference: options.Reference = None,
    noise: options.Noise = None,
    pattern: options.BayerPattern = None,
    white_level: options.WhiteLevel = None,
    white_balance: options.WhiteBalance = None,
    black_level: options.BlackLevel = None,
    dark: options.Dark = None,
    no_repair: options.NoRepair = False,
    scale: Annotated[
        int | None,
        option(
            "--scale",
            "1|2|3|4",
            "Merge straight to full colour, at this many times the sensor's width and height. "
            "The DNG is then linear.",
            _MERGING,
        ),
    ] = None,
    tau: Annotated[
        float | None,
        option("--tau", "X", "Temporal strength: 0 keeps the reference, inf averages.", _MERGING),
    ] = None,
    spatial: Annotated[
        float | None, option("--spatial", "X", "Spatial strength, s: 0 is none.", _MERGING)
    ] = None,
    slopes: Annotated[
        str | None,
        option("--slopes", "A,B,...", "Of the noise shaping, from coarse to fine.", _MERGING),
    ] = None,
    tile: Annotated[
        int | None, option("--tile", "16|32", "Tile size; 32 suits very dark scenes.", _MERGING)
    ] = None,
    search_range: Annotated[
        int | None,
        option(
            "--search-range",
            "N",
            "The largest motion to look for, in pixels of a colour plane. The paper's is 169, "
            "and 0 leaves the frames where they are.",
            _MERGING,
            min=0,
            max=4000,
        ),
    ] = None,
    backend: Annotated[
        str, option("--backend", "NAME", "native (CPU), triton (GPU), torch, or auto.", _MERGING)
    ] = "auto",
    finish: Annotated[
        Finish,
        option(
            "--finish",
            "NAME",
            "full (Google's pipeline), paper (its simplified one) or minimal (no tone mapping).",
            _FINISHING,
        ),
    ] = Finish.full,
    exposure: Annotated[
        float, option("--exposure", "EV", "Stops brighter than the automatic choice.", _FINISHING)
    ] = 0,
    skip: Annotated[
        list[str] | None,
        option("--skip", "STAGE,...", "Stages to switch off, such as sharpen,hue.", _FINISHING),
    ] = None,
    changes: Annotated[
        list[str] | None,
        option(
            "--set",
            "STAGE.SETTING=X",
            "A stage's setting, such as tone_map.gain=2. Can be repeated.",
            _FINISHING,
        ),
    ] = None,
    quality: Annotated[
        int, option("--quality", "Q", "Of JPEG output.", _WRITING, min=1, max=100)
    ] = 95,
    uncompressed: Annotated[
        bool,
        typer.Option(
            "--uncompressed", help="Write the DNG without lossless JPEG.", rich_help_panel=_WRITING
        ),
    ] = False,
    no_location: Annotated[
        bool,
        typer.Option(
            "--no-location",
            help="Leave the GPS position, and the XMP, out of the results.",
            rich_help_panel=_WRITING,
        ),
    ] = False,
) -> None:
    """Merge bursts into a DNG and a finished picture. A single file is only finished."""
    started = time.perf_counter()
    reading = options.reading_options(
        reference, noise, pattern, white_level, white_balance, dark, black_level, no_repair
    )
    for flag, value in (("--tau", tau), ("--spatial", spatial)):
        if value is not None and not value >= 0:
            raise UsageError(f"{flag} takes a number of 0 or more, not {value}")
    shaping = options.parse_slopes(slopes)
    if scale not in (None, 1, 2, 3, 4):
        raise UsageError(f"--scale takes 1, 2, 3 or 4, not {scale}")
    if tile not in (None, 16, 32):
        raise UsageError(f"--tile takes 16 or 32, not {tile}")
    if backend not in BACKENDS:
        raise UsageError(f"--backend takes one of {', '.join(BACKENDS)}, not '{backend}'")
    if not abs(exposure) <= _MOST_STOPS:
        raise UsageError(f"--exposure takes -{_MOST_STOPS} to {_MOST_STOPS} stops, not {exposure}")
    if (skip or changes or exposure) and finish is not Finish.full:
        raise UsageError(f"--exposure, --skip and --set need --finish full, not {finish.value}")
    outputs = Outputs.named(output)
    styled = skip or changes or exposure or finish is not Finish.full
    if styled and not (outputs.picture or diagnostics):
        warn(f"the finishing flags have no effect on {output}: a DNG holds the unfinished merge")
    # The dither is sized for 8 bits, and a TIFF has 16.
    deep = outputs.picture is not None and outputs.picture.suffix.lower() in (".tif", ".tiff")
    skipped = [stage for text in skip or () for stage in text.split(",") if stage.strip()]
    asked = [parse_change(text) for text in changes or ()]
    off = [parse_change(f"{stage}=off") for stage in skipped]
    settings = [parse_change("dither=off")] * deep + asked + off
    with blaming_usage():
        check_writable(outputs.folder)

    load_torch()
    from torch_hdrplus.cli.batch import run_batch
    from torch_hdrplus.core.system.processes import is_first, join_processes
    from torch_hdrplus.io.folders.bursts import find_sources
    from torch_hdrplus.pipeline.adjusting import load_finisher, load_model
    from torch_hdrplus.pipeline.job import Job, jobs_in_folder
    from torch_hdrplus.pipeline.processor import Processor

    with blaming_usage():
        processor = Processor(
            model=load_model(preset, backend, tau, spatial, tile, shaping),
            finisher=load_finisher(preset, settings, exposure, backend),
            changed_stages=tuple(sorted({change.stage for change in asked})),
            finish=finish,
            reading=reading,
            scale=scale,
            search_range=search_range,
            denoise_single=spatial is not None,
            quality=quality,
            compress=not uncompressed,
            location=not no_location,
            diagnostics=diagnostics,
        )
    one_file = len(outputs.files) == 1
    results = None if one_file else outputs.folder
    sources, collection = find_sources(inputs, results, split=not one_burst, dark=dark)
    shared = shared_folders(sources)
    if one_file and len(sources) > 1:
        found = "; ".join(shared) if all(each.shared for each in sources) else ""
        way_out = "; --one-burst merges them all the same" if found else ""
        raise UsageError(
            f"{found or f'there are {len(sources)} bursts'}, so -o must be a folder, "
            f"not {output}{way_out}"
        )
    with join_processes(device) as chosen:
        for line in shared if is_first() else ():
            say(line)
        if collection and not one_file:
            run_batch(jobs_in_folder(sources, outputs.folder), processor, chosen, force)
        elif is_first():
            process_one(Job(sources[0], outputs), processor, chosen)
            seconds = time.perf_counter() - started
            say(f"Wrote {' and '.join(map(str, outputs.files))} in {seconds:.1f} s")
            if diagnostics:
                say(f"The motion and the comparison are in {outputs.diagnostics}")


def process_one(job: "Job", processor: "Processor", device: "torch.device") -> None:
    """Run a job with a progress bar, and describe its burst."""
    from torch_hdrplus.pipeline.job import run_job

    try:
        job.check_outputs(processor.darks())
    except WriteError as error:
        raise UsageError(str(error)) from error
    with progress("starting") as bar:
        burst = run_job(job, partial(processor.read, job.source), processor, device, bar.describe)
    say(f"{job.source.name}: {summary(burst)}")
