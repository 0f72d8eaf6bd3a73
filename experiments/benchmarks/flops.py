"""Each preset's parameters, and the floating-point operations of one call on torch ops.

    python -m experiments.benchmarks.flops [--frames 8] [--size 256 256]

The usual counters see only convolutions and matrix products, and so miss most of HDR+. This one
also counts FFTs and elementwise arithmetic. It needs only shapes, so it is quick at any size.
"""

import math
from collections import Counter

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.flop_counter import flop_registry

import torch_hdrplus as hp
from experiments.common import command_line, print_header, print_row

KINDS = PRODUCTS, FFTS, OTHERS = "Convolutions and matrix products", "FFTs", "Other arithmetic"
REDUCTIONS = {"sum", "mean", "amin", "amax", "argmin", "linalg_vector_norm", "_softmax"}
COPIES = {"clone", "copy", "where", "masked_fill"}
# For each value that they give: a multiplication and an addition for each tap.
TAPS = {"upsample_bilinear2d": 4, "grid_sampler_2d": 16}


def count(op, arguments, result) -> tuple[str, float]:
    name = op.overloadpacket.__name__.rstrip("_")
    if op.overloadpacket in flop_registry:
        return PRODUCTS, flop_registry[op.overloadpacket](*arguments, out_val=result)
    if name in ("_fft_r2c", "_fft_c2r"):
        real = arguments[0] if name == "_fft_r2c" else result
        return FFTS, 2.5 * real.numel() * math.log2(math.prod(real.shape[i] for i in arguments[1]))
    if name in TAPS:
        return OTHERS, 2 * TAPS[name] * result.numel()
    if name == "avg_pool2d":
        return OTHERS, arguments[1][0] * arguments[1][-1] * result.numel()
    if name in REDUCTIONS:
        return OTHERS, real_numbers(arguments[0])
    if torch.Tag.pointwise in op.tags and name not in COPIES:
        return OTHERS, real_numbers(result) * (3 if result.is_complex() and name == "mul" else 1)
    return OTHERS, 0


def real_numbers(tensor: torch.Tensor) -> int:
    return tensor.numel() * (2 if tensor.is_complex() else tensor.is_floating_point())


class FlopCounter(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.totals = Counter()

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        result = op(*args, **(kwargs or {}))
        kind, flops = count(op, args, result)
        self.totals[kind] += flops
        return result


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--frames", type=int, default=8)
    parser.add_argument("--size", type=int, nargs=2, default=(256, 256), help="of each of 4 planes")
    options = parser.parse_args()
    frames = torch.empty(options.frames, 4, *options.size, device="meta")
    print(f"GFLOPs for frames of {tuple(frames.shape)}:\n")
    print_header("Preset", "Parameters", *KINDS, "Total")
    for preset in ("paper", "tuned", "adaptive", "deep"):
        model = hp.HDRPlus.from_preset(preset, "torch").to("meta").requires_grad_(False)
        with FlopCounter() as counter:
            model(frames, (1e-3, 1e-5))
        flops = [*(counter.totals[kind] for kind in KINDS), counter.totals.total()]
        parameters = sum(parameter.numel() for parameter in model.parameters())
        print_row(f"`{preset}`", f"{parameters:,}", *(f"{each / 1e9:.2f}" for each in flops))


if __name__ == "__main__":
    main()
