"""What `torch.compile` costs and gains for a training step on `(8, 8, 4, 64, 64)` frames.

    python -m experiments.benchmarks.compiling [--presets paper adaptive] [--backends auto torch]

Each row has a new process and an empty cache. The eager and the compiled step take turns.
"""

import os
import tempfile
import time
from statistics import median

from experiments.benchmarks.processes import in_new_process
from experiments.benchmarks.speed_tasks import CROP_SIDE, CROPS, batch_of_crops
from experiments.common import command_line, print_header, print_row

TURNS = 31


def measure(preset: str, backend: str, cache: str) -> list[str]:
    os.environ["TORCHINDUCTOR_CACHE_DIR"] = cache
    import torch

    import torch_hdrplus as hp
    from torch_hdrplus.learning import synthetic_burst

    burst = synthetic_burst(size=(2 * CROP_SIDE, 2 * CROP_SIDE * CROPS), seed=0).burst
    frames = batch_of_crops(burst.frames).requires_grad_()
    model = hp.HDRPlus.from_preset(preset, backend)
    compiled = torch.compile(model, fullgraph=True)

    def step(run) -> float:
        start = time.perf_counter()
        run(frames, burst.noise).square().mean().backward()
        return time.perf_counter() - start

    cold = step(compiled)
    turns = [(step(model), step(compiled)) for _ in range(TURNS)]
    seconds = [f"{median(times):.3f}" for times in zip(*turns, strict=True)]
    return [f"{cold:.0f}", *seconds, f"**{median(eager / fast for eager, fast in turns):.2f}**"]


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--presets", nargs="+", default=["paper", "adaptive"])
    parser.add_argument("--backends", nargs="+", default=["auto", "torch"])
    options = parser.parse_args()
    print_header("Preset", "Backend", "Compiling, s", "Eager step, s", "Compiled step, s", "Gain")
    for preset in options.presets:
        for backend in options.backends:
            with tempfile.TemporaryDirectory() as cache:
                print_row(f"`{preset}`", backend, *in_new_process(measure, preset, backend, cache))


if __name__ == "__main__":
    main()
