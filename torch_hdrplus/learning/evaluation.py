"""Score a model on a dataset, burst by burst (section 6.2.1 of the paper)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor
from torch.nn.functional import interpolate

from torch_hdrplus.core.burst import Burst
from torch_hdrplus.core.errors import LimitError, ReadError
from torch_hdrplus.core.system.atomic import write_parts
from torch_hdrplus.core.system.processes import shared_map
from torch_hdrplus.core.system.text import spreadsheet_cell
from torch_hdrplus.finishing.full_colour import demosaic
from torch_hdrplus.learning.datasets.base import BurstDataset, check_dataset
from torch_hdrplus.learning.example import Example
from torch_hdrplus.learning.metrics import SSIM_WINDOW, kpn_view, psnr, ssim, synthetic_burst_pair
from torch_hdrplus.learning.recorruption import STRENGTH, recorrupt
from torch_hdrplus.model import HDRPlus


@dataclass(frozen=True)
class Evaluation:
    """The scores of each burst, by name, and the reason for each burst that has none.

    Every burst has `reference_psnr` and `merged_psnr`, in dB. With a target it also has
    `reference_ssim` and `merged_ssim`, which are NaN if their window does not fit in it.
    """

    scores: dict[str, dict[str, float]]
    skipped: dict[str, str]

    @property
    def columns(self) -> list[str]:
        """The names of the scores."""
        return list(next(iter(self.scores.values()), ()))

    def mean(self, score: str, prefix: str = "") -> float:
        """The mean of the finite values of a score, over the bursts whose names begin so."""
        values = [row[score] for name, row in self.scores.items() if name.startswith(prefix)]
        counted = [value for value in values if math.isfinite(value)] or values
        return sum(counted) / len(counted) if counted else math.nan


def evaluate(
    model: HDRPlus, dataset: BurstDataset, *, report: Callable[[int, int], None] | None = None
) -> Evaluation:
    """Compare the reference frame and the model's merge with the target of every burst.

    Scores are of linear raw values with white at 1, but KPN, BPN and SyntheticBurst are scored by
    their own protocols. A burst with no target is recorrupted, which gives an estimate of its PSNR
    that is only as good as its noise is known, and NaN where that noise is overstated too much.

    One burst is in memory at a time. Under torch.distributed all processes call this with the
    same arguments; they share the bursts, and each gets all the scores.

    Args:
        model: It runs on the device that it is on.
        dataset: As from `open_dataset`.
        report: Called with how many bursts are done, and how many there are.
    """
    check_dataset(dataset)

    def score(index: int) -> dict[str, float] | str:
        if report is not None:
            report(index, len(dataset))
        try:
            example = dataset.example(index)
        except (ReadError, LimitError) as error:
            return str(error)
        if example.target is None:
            return _estimates(model, *recorrupt(example.burst, seed=0))
        return _scores(model, example, dataset)

    with torch.no_grad():
        outcomes = dict(zip(dataset.names, shared_map(score, range(len(dataset))), strict=True))
    return Evaluation(
        {name: row for name, row in outcomes.items() if not isinstance(row, str)},
        {name: reason for name, reason in outcomes.items() if isinstance(reason, str)},
    )


def write_csv(path: Path, evaluation: Evaluation) -> None:
    """Write one row for each burst that has scores."""
    rows = [["burst", *evaluation.columns]]
    for name, scores in evaluation.scores.items():
        rows.append([spreadsheet_cell(name), *(f"{value:.4f}" for value in scores.values())])
    text = "".join(",".join(row) + "\r\n" for row in rows)
    # Excel takes a file for UTF-8 only by a byte-order mark, which plain ASCII is spared.
    write_parts(path, [text.encode("ascii" if text.isascii() else "utf-8-sig")])


def merge_burst(model: HDRPlus, burst: Burst, motion: Tensor | None = None) -> Tensor:
    """The model's merge, made on the model's device and returned on the CPU."""
    frames = burst.frames.to(model.tau.device)
    return model(frames, burst.noise, burst.reference, motion=motion, bracket=burst.bracket).cpu()


def _scores(model: HDRPlus, example: Example, dataset: BurstDataset) -> dict[str, float]:
    if dataset._scale is None:
        results, target = _merged_views(model, example, dataset.scored_in_srgb)
    else:
        results, target = _resolved_views(model, example, dataset._scale)
    named = dict(zip(("reference", "merged"), results, strict=True))
    scores = {f"{name}_psnr": psnr(result, target).item() for name, result in named.items()}
    fits = min(target.shape[-2:]) >= SSIM_WINDOW
    for name, result in named.items():
        scores[f"{name}_ssim"] = ssim(result, target).item() if fits else math.nan
    return scores


def _merged_views(model: HDRPlus, example: Example, in_srgb: bool) -> tuple[Tensor, Tensor]:
    """What is scored of the reference and the merge, stacked; and of the target."""

    def view(planes: Tensor) -> Tensor:
        planes = example.known(planes)
        return kpn_view(planes, example.white_level) if in_srgb else planes

    assert example.target is not None
    burst = example.burst
    results = torch.stack([burst.frames[burst.reference], merge_burst(model, burst)])
    return view(results), view(example.target)


def _resolved_views(model: HDRPlus, example: Example, scale: int) -> tuple[Tensor, Tensor]:
    """Likewise in full colour. The reference is demosaicked and enlarged bicubically."""
    assert example.target is not None
    burst = example.burst
    own = demosaic(burst.frames[burst.reference])
    own = interpolate(own[None], scale_factor=scale, mode="bicubic")[0]
    frames = burst.frames.to(model.tau.device)
    merged = model.super_resolve(frames, burst.noise, burst.reference, scale=scale).cpu()
    return synthetic_burst_pair(torch.stack([own, merged]), example.target)


def _estimates(model: HDRPlus, recorrupted: Example, variances: Tensor) -> dict[str, float]:
    assert recorrupted.target is not None
    burst, variance = recorrupted.burst, variances.mean()
    # The target's own noise is v (1 + 1 / a^2), and the recorrupted frame's is v (1 + a^2).
    error = (merge_burst(model, burst) - recorrupted.target).square().mean()
    error -= variance / STRENGTH**2
    return {
        "reference_psnr": -10 * variance.log10().item(),
        "merged_psnr": -10 * error.log10().item(),
    }
