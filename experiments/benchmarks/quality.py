"""PSNR of presets on the six quality cases: linear, over the whole frame, and not clipped.

    python -m experiments.benchmarks.quality [PRESET ...]

Without the video clip (see docs/data.md), only the three handheld cases are scored.
"""

from collections.abc import Callable
from statistics import mean

import torch

import torch_hdrplus as hp
from experiments.benchmarks.cases import Case, as_planes, linear_frames, quality_cases
from experiments.common import command_line, print_header, print_row


def psnr(image: torch.Tensor, truth: torch.Tensor) -> float:
    """One value for tensors of any shape."""
    return -10 * (image - truth).double().square().mean().log10().item()


@torch.no_grad()
def score(model: Callable, cases: dict[str, Case]) -> dict[str, float]:
    """The PSNR of `model(frames, noise)` on each case, and their mean."""
    scores = {}
    for name, case in cases.items():
        merged = model(torch.from_numpy(linear_frames(case)), case.noise.tolist())
        scores[name] = psnr(merged, torch.from_numpy(as_planes(case.truth)))
    return scores | {"mean": mean(scores.values())}


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("presets", nargs="*", default=["paper", "tuned", "adaptive", "deep"])
    models = {"One frame": lambda frames, noise: frames[0]}
    models |= {f"`{name}`": hp.HDRPlus.from_preset(name) for name in parser.parse_args().presets}

    cases = quality_cases()
    print_header("", *cases, "Mean")
    for name, model in models.items():
        print_row(name, *score(model, cases).values())


if __name__ == "__main__":
    main()
