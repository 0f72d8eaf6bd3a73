"""Check this package on your GPU, and time it there.

    python -m experiments.benchmarks.gpu [--compile]

It runs the tests that compare the device's torch ops and the Triton kernels with their oracles.
Then it times each preset on each backend, and compares each result with the CPU's.
"""

import subprocess
import sys
from functools import partial
from statistics import median

import torch

import torch_hdrplus as hp
from experiments.benchmarks.speed_tasks import now, peak_memory, reset_peak_memory
from experiments.common import command_line, print_header, print_row
from torch_hdrplus.learning import synthetic_burst

TESTS = ["tests/kernels/triton", "tests/alignment", "tests/merging", "tests/model"]


def merged(model, frames, noise):
    with torch.no_grad():
        return model(frames, noise)


def trained(model, frames, noise):
    result = model(frames.detach().requires_grad_(), noise)
    result.square().mean().backward()
    return result.detach()


def cells(work, expected, device, rounds):
    """Milliseconds, peak GB and the RMS difference. Near ties, a few tiles may move otherwise."""
    try:
        difference = (work().cpu() - expected).square().mean().sqrt()
    except (hp.BackendError, torch.cuda.OutOfMemoryError) as error:
        return [str(error).splitlines()[0], "", ""]
    before, times = reset_peak_memory(device), []
    for _ in range(rounds):
        start = now(device)
        work()
        times.append(now(device) - start)
    peak = peak_memory(device) - before
    return [f"{1e3 * median(times):.1f}", f"{peak / 1e9:.2f}", f"{difference:.1e}"]


def print_table(options):
    burst = synthetic_burst(size=tuple(options.size), seed=0).burst
    frames, noise, side = burst.frames, burst.metadata.noise, min(64, *burst.frames.shape[-2:])
    crops = torch.stack(frames[..., :side, :].unfold(-1, side, side).unbind(-2)[:8])
    print_header("Work", "Preset", "Backend", "ms", "Peak GB", "RMS difference from the CPU")
    for task, inputs in ((merged, frames), (trained, frames), (trained, crops)):
        name = f"{'Forward' if task is merged else 'And backward'}, {tuple(inputs.shape)}"
        for preset in ("paper", "adaptive"):
            expected = merged(hp.HDRPlus.from_preset(preset), inputs, noise)
            models = {
                backend: hp.HDRPlus.from_preset(preset, backend).to(options.device)
                for backend in ("torch", "triton")
            }
            if options.compile and inputs is crops:
                models |= {f"{b}, compiled": torch.compile(m) for b, m in models.items()}
            for backend, model in models.items():
                work = partial(task, model, inputs.to(options.device), noise.to(options.device))
                row = cells(work, expected, options.device, options.rounds)
                print_row(name, f"`{preset}`", backend, *row)


def main():
    parser = command_line(__doc__)
    add = parser.add_argument
    add("--device", default="cuda")
    add("--size", type=int, nargs=2, default=(3024, 4032), help="rows and columns of the mosaic")
    add("--rounds", type=int, default=7, help="timed calls after the first (default: 7)")
    add("--compile", action="store_true", help="time torch.compile too, which takes minutes")
    add("--no-tests", action="store_true")
    options = parser.parse_args()
    if options.device.startswith("cuda"):
        if not torch.cuda.is_available():
            parser.error(f"torch {torch.__version__} finds no CUDA device")
        print(f"{torch.cuda.get_device_name(options.device)}, torch {torch.__version__}\n")

    failed = not options.no_tests and subprocess.call(
        [sys.executable, "-m", "pytest", "-q", "--device", options.device, *TESTS]
    )
    print_table(options)
    if failed:
        sys.exit("Some tests failed; see above.")


if __name__ == "__main__":
    main()
