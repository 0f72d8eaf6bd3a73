"""Check this package on your GPU, and time it there.

    python -m experiments.benchmarks.gpu [--compile]

It runs the tests that compare the device's torch ops and the Triton kernels with their oracles.
Then it prints a table of the time and the memory of each preset on each backend.

A bare checkout will do, with only torch, Triton, NumPy and pytest installed. The tests that need
more are then left out.
"""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.metadata import packages_distributions, version
from importlib.util import find_spec
from pathlib import Path
from statistics import median

import torch

import torch_hdrplus as hp
from experiments.benchmarks.speed_tasks import now, peak_memory, reset_peak_memory
from experiments.common import command_line, print_header, print_row
from tests.support.bursts import NOISE, noisy, shifted
from torch_hdrplus.core.system.faults import is_full_gpu

ROOT = Path(__file__).parents[2]
BARE_TESTS = [
    "devices/test_parity.py",
    *(f"kernels/triton/test_{name}.py" for name in ("adaptive_merge", "paper_merge", "search")),
    *(f"merging/test_{name}.py" for name in ("paper", "brackets")),
    "alignment/test_warp.py",
]
FULL_TESTS = [
    *(
        f"merging/test_{name}.py"
        for name in ("adaptive", "deep", "hard_scenes", "finished_pictures")
    ),
    *(f"alignment/test_{name}.py" for name in ("align", "camera_motion")),
    *(f"model/test_{name}.py" for name in ("torch_citizen", "uneven_batches")),
    *(f"finishing/test_{name}.py" for name in ("finisher", "batches")),
]
FULL_NEEDS = "cv2", "kornia", "skimage", "rawpy", "tifffile", "imagecodecs", "typer"
CAMERA = hp.Metadata(white_balance=(2.0, 1.0, 1.5), noise=torch.tensor(NOISE).expand(4, 2))
SHAKE = (0, 0), (3.3, -5.1), (-4.6, 1.5), (0.4, 7.2), (6.8, 2.7), (-2.2, -3.9), (1.1, 0.6), (-7, 4)
CROPS, CROP_SIDE, COMPARED_SIDE = 8, 64, 256


def run_tests(device):
    """Whether all pass. Each file has a process, since much of the time goes to compiling."""
    missing = [name for name in FULL_NEEDS if find_spec(name) is None]
    if missing:
        print(f"{len(FULL_TESTS)} files of tests are left out, for lack of {', '.join(missing)}.")

    def passes(file):
        command = [sys.executable, "-m", "pytest", "-q", "-m", "not compiles", "--device", device]
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        run = subprocess.run(
            [*command, f"tests/{file}"], cwd=ROOT, env=environment, capture_output=True, text=True
        )
        said = run.stdout + run.stderr if run.returncode else run.stdout.splitlines()[-1]
        print(f"{file}: {said}", flush=True)
        return not run.returncode

    with ThreadPoolExecutor(min(os.cpu_count(), 8)) as pool:
        return all(list(pool.map(passes, BARE_TESTS + FULL_TESTS * (not missing))))


def forward(module, pixels, *arguments):
    with torch.no_grad():
        return module(pixels, *arguments)


def and_backward(module, pixels, *arguments):
    module(pixels.detach().requires_grad_(), *arguments).square().mean().backward()


def in_a_graph(work):
    (aside := torch.cuda.Stream()).wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(aside):
        work()
    torch.cuda.current_stream().wait_stream(aside)
    with torch.cuda.graph(graph := torch.cuda.CUDAGraph()):
        work()
    return graph.replay


def timed(work, device, rounds, graph=False):
    """Milliseconds and peak GB. Work that takes seconds is repeated less often."""
    try:
        work = in_a_graph(work) if graph else work
        work()
        before, times = reset_peak_memory(device), []
        while len(times) < rounds and sum(times) < 2:
            start = now(device)
            work()
            times.append(now(device) - start)
    except RuntimeError as error:
        return ["out of memory" if is_full_gpu(error) else str(error).splitlines()[0], ""]
    peak = "" if graph else f"{(peak_memory(device) - before) / 1e9:.2f}"
    return [f"{1e3 * median(times):.1f}", peak]


def difference(make, backend, pixels, argument, device):
    """RMS, on a corner of the picture. Near ties, a few tiles may move otherwise."""
    corner = pixels[..., :COMPARED_SIDE, :COMPARED_SIDE]
    found = forward(make(backend=backend).to(device), corner.to(device), argument).cpu()
    return (
        f"{(found - forward(make(backend='torch'), corner, argument)).square().mean().sqrt():.1e}"
    )


def print_table(options):
    frames, device = noisy(hp.pack(shifted(SHAKE, *options.size)[:, 0], "RGGB")), options.device
    side = min(CROP_SIDE, *frames.shape[-2:])
    crops = torch.stack(frames[..., :side, :].unfold(-1, side, side).unbind(-2)[:CROPS])
    subjects = [
        (f"`{preset}`", partial(hp.HDRPlus.from_preset, preset), backend, frames, crops, NOISE)
        for preset in ("paper", "adaptive", "deep")
        for backend in ("torch", "auto")
    ]
    subjects.append(("Finisher", hp.Finisher, "auto", frames[0], crops[:, 0], CAMERA))
    print(f"\nThe burst is {tuple(frames.shape)}, and the batch of crops {tuple(crops.shape)}.\n")
    print_header("Of", "Backend", "Work", "ms", "Peak GB", "RMS difference from the CPU")
    for name, make, backend, whole, batch, argument in subjects:
        module, apart = (
            make(backend=backend).to(device),
            difference(make, backend, whole, argument, device),
        )
        step = partial(and_backward, module, batch.to(device), argument)
        rows = [
            ("burst", partial(forward, module, whole.to(device), argument), False),
            (
                "burst, and backward",
                partial(and_backward, module, whole.to(device), argument),
                False,
            ),
            ("crops, and backward", step, False),
        ]
        if device.startswith("cuda"):
            rows.append(("the same in a CUDA graph", step, True))
        if (name, backend) == ("`adaptive`", "auto"):
            rows += [
                (
                    f"burst, in full colour at scale {scale}",
                    partial(
                        forward,
                        partial(module.super_resolve, scale=scale),
                        whole.to(device),
                        argument,
                    ),
                    False,
                )
                for scale in (1, 2)
            ]
        if options.compile:
            compiled = partial(and_backward, torch.compile(module), *step.args[1:])
            rows.append(("the same, compiled", compiled, False))
        for title, work, graph in rows:
            cells = timed(work, device, options.rounds, graph)
            print_row(name, f"`{backend}`", title, *cells, apart if title == "burst" else "")


def main():
    parser = command_line(__doc__)
    add = parser.add_argument
    add("--device", default="cuda")
    add("--size", type=int, nargs=2, default=(3024, 4032), help="rows and columns of the mosaic")
    add("--rounds", type=int, default=7, help="timed calls after the first (default: 7)")
    add("--compile", action="store_true", help="time torch.compile too, which takes minutes")
    add("--no-tests", action="store_true")
    options, start = parser.parse_args(), time.monotonic()
    if options.device.startswith("cuda"):
        if not torch.cuda.is_available():
            parser.error(f"torch {torch.__version__} finds no CUDA device")
        triton = [f"{name} {version(name)}" for name in packages_distributions().get("triton", [])]
        print(
            torch.cuda.get_device_name(options.device),
            f"torch {torch.__version__}",
            *triton,
            sep=", ",
        )

    passed = options.no_tests or run_tests(options.device)
    print_table(options)
    print(f"\nThat took {(time.monotonic() - start) / 60:.1f} minutes.")
    if not passed:
        sys.exit("Some tests failed; see above.")


if __name__ == "__main__":
    main()
