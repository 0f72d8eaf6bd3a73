"""`hdrplus process`: bursts in, merged DNGs and finished pictures out."""

import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from torch_hdrplus.cli import look_options, options
from torch_hdrplus.cli.console import progress, say, warn
from torch_hdrplus.cli.exits import blaming_usage
from torch_hdrplus.cli.look_options import FINISHING
from torch_hdrplus.cli.options import MERGING, option
from torch_hdrplus.cli.startup import load_torch, working_device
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
            MERGING,
        ),
    ] = None,
    tau: options.Tau = None,
    spatial: options.Spatial = None,
    slopes: Annotated[
        str | None,
        option("--slopes", "A,B,...", "Of the noise shaping, from coarse to fine.", MERGING),
    ] = None,
    tile: Annotated[
        int | None, option("--tile", "16|32", "Tile size; 32 suits very dark scenes.", MERGING)
    ] = None,
    search_range: Annotated[
        int | None,
        option(
            "--search-range",
            "N",
            "The largest motion to look for, in pixels of a colour plane. The paper's is 169, "
            "and 0 leaves the frames where they are.",
            MERGING,
            min=0,
            max=4000,
        ),
    ] = None,
    backend: Annotated[
        str, option("--backend", "NAME", "native (CPU), triton (GPU), torch, or auto.", MERGING)
    ] = "auto",
    finish: Annotated[
        Finish,
        option(
            "--finish",
            "NAME",
            "full (Google's pipeline), paper (its simplified one) or minimal (no tone mapping).",
            FINISHING,
        ),
    ] = Finish.full,
    steady: Annotated[
        bool,
        typer.Option(
            "--steady",
            help="Give all bursts one gain and white balance, as for a panorama or a time-lapse.",
            rich_help_panel=FINISHING,
        ),
    ] = False,
    exposure: look_options.Exposure = 0,
    skip: look_options.Skip = None,
    changes: look_options.Changes = None,
    quality: look_options.Quality = 95,
    uncompressed: look_options.Uncompressed = False,
    no_location: look_options.NoLocation = False,
) -> None:
    """Merge bursts into a DNG and a finished picture. A single file is only finished."""
    started = time.perf_counter()
    reading = options.reading_options(
        reference, noise, pattern, white_level, white_balance, dark, black_level, no_repair
    )
    options.check_strengths(tau, spatial)
    shaping = options.parse_slopes(slopes)
    if scale not in (None, 1, 2, 3, 4):
        raise UsageError(f"--scale takes 1, 2, 3 or 4, not {scale}")
    if tile not in (None, 16, 32):
        raise UsageError(f"--tile takes 16 or 32, not {tile}")
    if backend not in BACKENDS:
        raise UsageError(f"--backend takes one of {', '.join(BACKENDS)}, not '{backend}'")
    if (skip or changes or exposure) and finish is not Finish.full:
        raise UsageError(f"--exposure, --skip and --set need --finish full, not {finish.value}")
    if steady and finish is not Finish.full:
        raise UsageError(f"--steady needs --finish full, not {finish.value}")
    outputs = Outputs.named(output)
    styled = skip or changes or exposure or finish is not Finish.full
    if styled and not (outputs.picture or diagnostics):
        warn(f"the finishing flags have no effect on {output}: a DNG holds the unfinished merge")
    to_tiff = outputs.picture is not None and outputs.picture.suffix.lower() in (".tif", ".tiff")
    settings, changed = look_options.look_changes(exposure, skip, changes, to_tiff)
    with blaming_usage():
        check_writable(outputs.folder)

    load_torch()
    from torch_hdrplus.cli.batch import run_batch
    from torch_hdrplus.core.system.processes import is_first
    from torch_hdrplus.io.folders.bursts import find_sources
    from torch_hdrplus.pipeline.adjusting import load_finisher, load_model
    from torch_hdrplus.pipeline.job import Job, jobs_in_folder
    from torch_hdrplus.pipeline.processor import Processor
    from torch_hdrplus.pipeline.steady import steadied

    with blaming_usage():
        processor = Processor(
            model=load_model(preset, backend, tau, spatial, tile, shaping),
            finisher=load_finisher(preset, settings, exposure, backend),
            changed_stages=changed,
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
    with working_device(device, backend) as chosen:
        for line in shared if is_first() else ():
            say(line)
        if steady and len(sources) > 1:
            with progress("metering"):
                processor = steadied(processor, sources)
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
