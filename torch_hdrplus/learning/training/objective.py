"""What tuning compares with what, and by which measure."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.geometry import cut
from torch_hdrplus.core.srgb import encode_srgb
from torch_hdrplus.learning.datasets.base import BurstDataset
from torch_hdrplus.learning.example import Example
from torch_hdrplus.learning.recorruption import STRENGTH, recorrupt
from torch_hdrplus.learning.synthesis.seeds import draw_seed
from torch_hdrplus.learning.training.crops import Crop, choose_boxes, cut_crop
from torch_hdrplus.model import HDRPlus

Loss = Callable[[Tensor, Tensor], Tensor]

LOSSES: dict[str, Loss] = {
    "l1": lambda result, target: (result - target).abs().mean(),
    "l2": lambda result, target: (result - target).square().mean(),
    "srgb": lambda result, target: (encode_srgb(result) - encode_srgb(target)).square().mean(),
}


def choose_loss(loss: str | Loss | None, target: str, dataset: BurstDataset) -> str | Loss:
    """The loss that was asked for, once checked, or the one that suits the target."""
    if isinstance(loss, str) and loss not in LOSSES:
        raise ArgumentError(f"the loss must be one of {', '.join(LOSSES)}, not {loss!r}")
    if target == "none":
        if loss not in (None, "l2"):
            raise ArgumentError("without a target only the l2 loss is unbiased")
        return "l2"
    if target == "final" and loss == "srgb":
        raise ArgumentError("final pictures are in sRGB already: use the l1 or the l2 loss")
    if loss is not None:
        return loss
    if target == "truth":
        return "srgb" if dataset.scored_in_srgb else "l2"
    # Another program aligns some tiles differently, and L1 is not swayed by those few.
    return "l1"


class Objective:
    """The merge against a target in linear raw values, or with `blind`, against a recorruption."""

    def __init__(self, model: HDRPlus, blind: bool = False) -> None:
        self.model = model
        self.blind = blind

    def signature(self) -> str:
        """Text that changes whenever the crops of a burst would."""
        return repr((type(self).__name__, self.blind, self.model.alignment))

    def crops(
        self, dataset: BurstDataset, index: int, most: int, rng: np.random.Generator
    ) -> list[Crop]:
        """Read and align one burst, and cut up to `most` crops from it."""
        example, variances = dataset.example(index), None
        if self.blind:
            example, variances = recorrupt(example.burst, draw_seed(rng))
        motion, tile = self.motion(example), self.model.alignment.tiles[0]
        crops = []
        for box in choose_boxes(example, tile, most, rng):
            variance = 0.0 if variances is None else float(cut(variances, box).mean())
            crop = cut_crop(example, motion, tile, box)
            # The recorrupted frames' variance is v (1 + a^2), and the target's v (1 + 1 / a^2).
            crops.append(replace(crop, variance=variance, floor=variance / STRENGTH**2))
        return crops

    def motion(self, example: Example) -> Tensor:
        """The motion of the whole burst, found on the model's device."""
        frames = example.burst.frames.to(self.model.tau.device)
        return self.model.align(frames, example.burst.reference).cpu()

    def compare(self, crop: Crop) -> tuple[Tensor, Tensor]:
        """The result and its target, with white at 1."""
        result = crop.merged_by(self.model)
        target = crop.target.to(result.device)
        if not self.blind:
            # A target that was cut off at white says nothing against a result above it.
            clipped = target >= crop.saturation
            result = torch.where(clipped, torch.minimum(result, target), result)
        return result / crop.white_level, target / crop.white_level
