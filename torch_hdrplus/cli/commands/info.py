"""`hdrplus info`: what `process` would make of the input, and what it would run on."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from torch_hdrplus.cli import FAILED, options
from torch_hdrplus.cli.console import complain, progress, say
from torch_hdrplus.cli.startup import load_torch
from torch_hdrplus.cli.summaries import NOISE_SOURCES, frame_size, shared_folders
from torch_hdrplus.core.errors import HDRPlusError
from torch_hdrplus.core.system.faults import explain
from torch_hdrplus.core.system.text import counted
from torch_hdrplus.core.version import __version__

if TYPE_CHECKING:
    from torch_hdrplus.core.burst import Burst, Metadata
    from torch_hdrplus.io.folders.bursts import Source
    from torch_hdrplus.sensor.bracket import Exposure

_Facts = Iterator[tuple[str, str]]
_ORIENTATIONS = (
    *("upright", "mirrored", "upside down", "mirrored top to bottom", "transposed"),
    *(
        "turned 90° clockwise to show",
        "transposed the other way",
        "turned 90° anticlockwise to show",
    ),
)


def info(
    inputs: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="INPUT",
            help="As for process. Without it, only the installation is described.",
            show_default=False,
        ),
    ] = None,
    one_burst: options.OneBurst = False,
    reference: options.Reference = None,
    noise: options.Noise = None,
    pattern: options.BayerPattern = None,
    white_level: options.WhiteLevel = None,
    white_balance: options.WhiteBalance = None,
    black_level: options.BlackLevel = None,
    dark: options.Dark = None,
    no_repair: options.NoRepair = False,
) -> None:
    """Describe a burst: its frames, sensor and noise, and the backend that would merge it."""
    reading = options.reading_options(
        reference, noise, pattern, white_level, white_balance, dark, black_level, no_repair
    )

    load_torch()
    from torch_hdrplus.io.folders.bursts import find_sources
    from torch_hdrplus.pipeline.processor import read_source

    sound = True
    if inputs:
        sources, collection = find_sources(inputs, split=not one_burst, dark=dark)
        for line in shared_folders(sources):
            say(line)
        if collection:
            sound = _list_bursts(sources)
        else:
            with progress("reading"):
                burst = read_source(sources[0], reading)
            _say_facts(_burst_facts(sources[0], burst))
        say()
    _say_facts(_installation_facts())
    if not sound:
        raise typer.Exit(FAILED)


def _say_facts(facts: Iterable[tuple[str, str]]) -> None:
    for label, text in facts:
        say(f"{label:<15}{text}")


def _list_bursts(sources: "list[Source]") -> bool:
    """One line for each burst, from its headers alone. Returns whether all could be read."""
    from torch_hdrplus.io.loading import burst_headers, check_headers

    frames, sound = 0, True
    for source in sources:
        try:
            headers = burst_headers(source.files)
            check_headers(headers)
        except HDRPlusError as error:
            complain(f"{source.name}: {explain(error)}")
            sound = False
            continue
        first = headers[0]
        frames += len(headers)
        size = f"{counted(len(headers), 'frame')} of {first.size[1]} x {first.size[0]}"
        parts = (size, first.format, first.camera, _exposure(first.exposure))
        say(f"{source.name}: {', '.join(filter(None, parts))}")
    say(f"{counted(len(sources), 'burst')}, {counted(frames, 'frame')}")
    return sound


def _burst_facts(source: "Source", burst: "Burst") -> _Facts:
    from torch_hdrplus.io.loading import burst_headers

    headers = burst_headers(source.files)
    chosen = headers[burst.reference]
    yield "Frames", f"{len(headers)} of {frame_size(burst)}, {chosen.format}"
    for index, header in enumerate(headers):
        yield "", f"{index:<3} {header.path.name}  {_exposure(header.exposure)}".rstrip()
    yield "Reference", f"{burst.reference} ({chosen.path.name})"
    if burst.bracket is not None:
        stops = (f"{stop:+.1f}" for stop in (0 - burst.bracket.white.log2()).tolist())
        yield "Exposures", f"mixed: {' '.join(stops)} stops from the reference"
    yield "Camera", chosen.camera or "not stated"
    yield from _sensor_facts(burst.metadata)
    if burst.darks:
        yield "Dark frames", f"{len(burst.darks)}, subtracted"
    if burst.repairs:
        yield "Repaired", ", ".join(burst.repairs)
    shot, read = burst.noise.mean(0).tolist()
    yield "Noise", f"shot {shot:.3g}, read {read:.3g}, {NOISE_SOURCES[burst.noise_source]}"


def _sensor_facts(metadata: "Metadata") -> _Facts:
    from torch_hdrplus.core.mosaic import BAYER_PATTERNS
    from torch_hdrplus.io.metadata.origin import origin_of

    pattern, origin = metadata.pattern, origin_of(metadata)
    if metadata.developed:
        yield "Sensor", "none: finished pictures, which are made linear for the merge"
    elif pattern is None:
        yield "Sensor", "monochrome" if metadata.colours == "L" else "linear, already demosaicked"
    elif pattern in BAYER_PATTERNS:
        yield "Sensor", f"Bayer {''.join(pattern)}"
    else:
        yield "Sensor", f"{len(pattern)} x {len(pattern[0])} pattern {' '.join(pattern)}"
    if not metadata.developed:
        levels = f"black {origin.black:g}, white {origin.white:g}"
        if metadata.saturation != 1:
            levels += f"; clips at {metadata.saturation:.1%} of that range"
        yield "Levels", levels
        gains = zip(metadata.colours, metadata.white_balance or (), strict=False)
        yield "White balance", ", ".join(f"{colour} {gain:.3f}" for colour, gain in gains)
        yield "Colour matrix", "none" if metadata.colour_matrix is None else "present"
        shading = metadata.shading
        yield "Lens shading", "none" if shading is None else f"gains of up to {shading.max():.2f}"
    if metadata.crop:
        top, left, rows, columns = metadata.crop
        yield "Crop", f"{columns} x {rows}, {left} from the left and {top} from the top"
    yield "Orientation", f"{metadata.orientation} ({_ORIENTATIONS[metadata.orientation - 1]})"


def _exposure(exposure: "Exposure") -> str:
    parts = []
    if time := exposure.time:
        parts.append(f"1/{1 / time:.0f} s" if time < 0.3 else f"{time:.3g} s")
    if exposure.aperture:
        parts.append(f"f/{exposure.aperture:.3g}")
    if exposure.iso:
        parts.append(f"ISO {exposure.iso:.0f}")
    return " ".join(parts)


def _installation_facts() -> _Facts:
    import rawpy
    import torch

    from torch_hdrplus.alignment.dispatch import search_trial
    from torch_hdrplus.core.system.devices import choose_device
    from torch_hdrplus.kernels.backend import describe
    from torch_hdrplus.merging.trials import usual_triton_trials

    libraw = ".".join(map(str, rawpy.libraw_version))
    yield "Version", f"torch-hdrplus {__version__}, torch {torch.__version__}, LibRaw {libraw}"
    device = choose_device("auto")
    if device.type == "cuda":
        trials = search_trial(False), search_trial(True), *usual_triton_trials()
        yield "Device", f"{device} ({torch.cuda.get_device_name(device)})"
        yield "Backend", f"{describe(device, trials)}; with --device cpu, {describe()}"
    else:
        yield "Device", f"cpu, {counted(torch.get_num_threads(), 'thread')}"
        yield "Backend", describe()
