"""Count what aligning, merging and finishing would cost on a GPU, without one.

    python -m experiments.benchmarks.gpu_cost [--backend torch triton] [--work forward] [--top 8]

The model runs on the meta device. A torch op that is not a view or an allocation is one launch, and
moves the distinct elements of its inputs and outputs once. So these counts are lower bounds: an FFT
can be several kernels, and has a workspace. They ignore the GPU's caches.

A Triton kernel is one launch. Some of its programs, evenly spread, run in Triton's interpreter with
the block sizes of a GPU, and each one's distinct addresses count once for loading and once for
storing. The search is given random coarse motion, which is its worst case.
"""

import math
import os
import weakref
from collections import Counter
from contextlib import ExitStack
from itertools import product
from unittest.mock import patch

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_leaves, tree_map_only

import torch_hdrplus as hp
from experiments.common import command_line, print_header, print_row
from tests.support.triton_programs import hasten_interpreter, renumbered
from torch_hdrplus.finishing.stages import demosaic
from torch_hdrplus.kernels.convolution import split_operands
from torch_hdrplus.kernels.triton import launching

NOISE = (2.6e-3, 2.8e-4)
CAMERA = hp.Metadata(white_balance=(2.0, 1.0, 1.5))
WORK = ("align", "forward", "factors", "frames")
SAMPLED_PROGRAMS = 24
KNOWN_LAUNCHES = {}

NO_KERNEL = {"empty", "empty_like", "empty_strided", "new_empty", "new_empty_strided"}
WRITE_ONLY = {"new_zeros", "new_ones", "new_full", "zeros_like", "ones_like", "fill_", "zero_"}
LOOK_UPS = {"gather", "index_select", "index"}


def tensors(tree):
    return [leaf for leaf in tree_leaves(tree) if isinstance(leaf, torch.Tensor)]


def distinct_bytes(tensor):
    """Broadcast and overlapping views count each element once."""
    axes = [(size, step) for size, step in zip(tensor.shape, tensor.stride(), strict=True) if step]
    span = 1 + sum((size - 1) * step for size, step in axes)
    return min(math.prod(size for size, _ in axes), span) * tensor.element_size()


def op_bytes(name, inputs, outputs):
    reads = [distinct_bytes(t) for t in {id(t): t for t in inputs}.values()]
    written = sum(map(distinct_bytes, outputs))
    if name in WRITE_ONLY:
        return written
    if name == "copy_":
        reads = reads[1:]
    if name in LOOK_UPS:
        reads[0] = min(reads[0], written)
    return sum(reads) + written


def kernel_bytes(kernel, programs, arguments):
    """What all programs of a launch load and store, from a sample of them."""
    from triton.runtime.interpreter import interpreter_builder as builder

    arguments = tree_map_only(
        torch.Tensor, lambda t: torch.zeros(t.shape, dtype=t.dtype), arguments
    )
    if arguments.get("coarser_rows"):
        arguments["coarser_motion"].uniform_(-20, 20, generator=torch.Generator().manual_seed(0))
    touched = []

    def watch(method, at_pointers, at_mask, directions):
        run = getattr(builder, method)

        def watched(*given):
            pointers, mask = given[at_pointers], given[at_mask].data.astype(bool)
            size = pointers.get_element_ty().primitive_bitwidth // 8
            for direction in directions:
                touched[-1] |= {(direction, at): size for at in pointers.data[mask].tolist()}
            return run(*given)

        return patch.object(builder, method, watched)

    numbers = (np.arange(SAMPLED_PROGRAMS) + 0.5) * programs / SAMPLED_PROGRAMS
    numbers = np.unique(numbers.astype(int))
    with (
        watch("create_masked_load", 0, 1, ["in"]),
        watch("create_masked_store", 0, 2, ["out"]),
        watch("create_atomic_rmw", 1, 3, ["in", "out"]),
        renumbered(numbers, lambda: touched.append({})),
    ):
        kernel[len(numbers),](**arguments)
    return programs * np.mean([sum(sizes.values()) for sizes in touched])


class Meter(TorchDispatchMode):
    """Lists each launch with its bytes, and follows the peak of newly allocated memory."""

    def __init__(self):
        super().__init__()
        self.launches, self.live, self.peak = [], 0, 0

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        if op.namespace == "torch_hdrplus":
            with self:
                return op._op_dk(torch._C.DispatchKey.CompositeExplicitAutograd, *args)
        result, name = op(*args, **(kwargs or {})), op.overloadpacket.__name__
        inputs, outputs = tensors((args, kwargs)), [t for t in tensors(result) if t.is_meta]
        old = {id(t.untyped_storage()) for t in inputs}
        new = [t.untyped_storage() for t in outputs if id(t.untyped_storage()) not in old]
        for storage in new:
            self._hold(storage.nbytes())
            weakref.finalize(storage, self._hold, -storage.nbytes())
        writes = outputs and op._schema.is_mutable and torch.Tag.inplace_view not in op.tags
        if (new or writes) and name not in NO_KERNEL:
            self.launches.append((name, op_bytes(name, inputs, outputs)))
        return result

    def count_kernel(self, kernel, programs, arguments):
        # The same launch comes up in many rows, and the interpreter is slow.
        shapes = tree_map_only(torch.Tensor, lambda tensor: tensor.shape, arguments)
        launch = kernel.__name__, programs, repr(shapes)
        if launch not in KNOWN_LAUNCHES:
            with _disable_current_modes():
                KNOWN_LAUNCHES[launch] = kernel_bytes(kernel, programs, arguments)
        self.launches.append((f"Triton {kernel.__name__}", KNOWN_LAUNCHES[launch]))

    def _hold(self, size):
        self.live += size
        self.peak = max(self.peak, self.live)


def split_conv2d(images, filters):
    return torch.conv2d(*split_operands(images, filters))


def measure(preset, backend, shape, work):
    """The meter after one call on `(B, N, C, H, W)` float32 frames."""
    if preset == "finisher":
        model, argument, shape = hp.Finisher(backend=backend), CAMERA, (shape[0], *shape[2:])
    else:
        model, argument = hp.HDRPlus.from_preset(preset, backend), NOISE
    model.to("meta")
    frames = torch.empty(shape, device="meta", requires_grad=work == "frames")
    with ExitStack() as stack:
        meter = stack.enter_context(Meter())
        stack.enter_context(hasten_interpreter())
        if preset == "finisher":  # It takes the branch of a GPU for its convolutions.
            stack.enter_context(patch.object(demosaic, "precise_conv2d", split_conv2d))
        stack.enter_context(patch.object(launching, "obstacle", lambda device_type: None))
        stack.enter_context(patch.object(launching, "start", meter.count_kernel))
        stack.enter_context(patch.object(launching, "_INTERPRETED_BLOCKS", 1))
        if work == "align":
            model.align(frames)
        elif work == "forward":
            model.requires_grad_(False)(frames, argument)
        else:
            model(frames, argument).sum().backward()
    return meter


def main():
    parser = command_line(__doc__)
    add = parser.add_argument
    add("--preset", nargs="+", default=["paper", "adaptive", "deep", "finisher"])
    add("--backend", nargs="+", default=["torch", "triton"], choices=["torch", "triton"])
    add("--work", nargs="+", default=WORK, choices=WORK, help="the last two add a backward pass")
    add("--batch", type=int, default=1)
    add("--planes", type=int, default=4, help="each has a quarter of the mosaic's pixels")
    add("--frames", type=int, default=8)
    add("--size", type=int, nargs=2, default=(3024, 4032), help="rows and columns of the mosaic")
    add("--top", type=int, default=0, help="list the ops that move the most")
    options = parser.parse_args()
    os.environ["TRITON_INTERPRET"] = "1"

    shape = (
        options.batch,
        options.frames,
        options.planes,
        options.size[0] // 2,
        options.size[1] // 2,
    )
    print(f"Frames {shape}, {4 * math.prod(shape) / 1e9:.2f} GB.\n")
    print_header("Of", "Backend", "Work", "Launches", "GB moved", "Peak GB")
    for preset, backend, work in product(options.preset, options.backend, options.work):
        if preset == "finisher" and (backend == "triton" or work == "align"):
            continue
        meter = measure(preset, backend, shape, work)
        print_row(
            "Finisher" if preset == "finisher" else f"`{preset}`",
            f"`{backend}`",
            work,
            *summary(meter),
        )
        print_heaviest(work, meter, options.top)


def summary(meter):
    moved = sum(size for _, size in meter.launches)
    return f"{len(meter.launches):,}", f"{moved / 1e9:.1f}", f"{meter.peak / 1e9:.2f}"


def print_heaviest(work, meter, count):
    launches, sizes = Counter(name for name, _ in meter.launches), Counter()
    for name, size in meter.launches:
        sizes[name] += size
    for name, size in sizes.most_common(count):
        print(f"{work:>12}{launches[name]:8}{size / 1e9:8.2f} GB  {name}")


if __name__ == "__main__":
    main()
