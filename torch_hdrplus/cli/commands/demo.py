"""`hdrplus demo`: a synthetic handheld burst, saved as DNG files and processed like any other."""

from pathlib import Path
from typing import Annotated

import typer

from torch_hdrplus.cli import options
from torch_hdrplus.cli.commands.process import process_one
from torch_hdrplus.cli.console import progress, say
from torch_hdrplus.cli.exits import blaming_usage
from torch_hdrplus.cli.startup import load_torch, working_device
from torch_hdrplus.core.system.staging import check_writable
from torch_hdrplus.pipeline.choices import DEFAULT_PRESET
from torch_hdrplus.pipeline.outputs import Outputs


def demo(
    folder: Annotated[
        Path, typer.Option("-o", "--output", metavar="FOLDER", help="For the frames and results.")
    ] = Path("hdrplus-demo"),
    preset: options.Preset = DEFAULT_PRESET,
    device: options.Device = "auto",
) -> None:
    """Make a noisy handheld burst, process it, and print how much the merge gains."""
    frames = folder / "burst"
    with blaming_usage():
        check_writable(frames)

    load_torch()
    import torch

    from torch_hdrplus.io.folders.bursts import Source
    from torch_hdrplus.io.read import read_burst
    from torch_hdrplus.learning.metrics import psnr
    from torch_hdrplus.learning.synthesis.demo import ISO, refuse_other_frames, write_demo_burst
    from torch_hdrplus.pipeline.adjusting import load_finisher, load_model
    from torch_hdrplus.pipeline.job import Job
    from torch_hdrplus.pipeline.processor import Processor

    with blaming_usage():
        model, finisher = load_model(preset), load_finisher(preset)
        refuse_other_frames(frames)
    # The truth is the first frame's, so that one must be the reference.
    processor = Processor(
        model=model, finisher=finisher, reading={"reference": 0}, diagnostics=True
    )
    outputs = Outputs.in_folder(folder)
    with working_device(device) as chosen:
        with progress("taking the burst"), torch.inference_mode():
            paths, truth = write_demo_burst(frames)
        say(f"Made a synthetic handheld burst at ISO {ISO} in {frames}")
        process_one(Job(Source(Path(frames.name), paths), outputs), processor, chosen)
    one, merged = (psnr(read_burst(path).frames[0], truth) for path in (paths[0], outputs.files[0]))
    say(f"PSNR: one frame {one:.2f} dB, merged {merged:.2f} dB, a gain of {merged - one:.2f} dB")
    say(f"Wrote {outputs.dng} and {outputs.picture}")
    say(f"Before and after, side by side: {outputs.diagnostics / 'comparison.png'}")
