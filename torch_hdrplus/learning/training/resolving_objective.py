"""Tuning against a truth in full colour, through `super_resolve`."""

import numpy as np
from torch import Tensor

from torch_hdrplus.learning.datasets.base import BurstDataset
from torch_hdrplus.learning.metrics import synthetic_burst_pair
from torch_hdrplus.learning.training.crops import Crop
from torch_hdrplus.learning.training.objective import Objective
from torch_hdrplus.model import HDRPlus


class ResolvingObjective(Objective):
    """What SyntheticBurst scores. Its bursts are small, so each is one crop."""

    def __init__(self, model: HDRPlus, scale: int) -> None:
        super().__init__(model)
        self.scale = scale

    def crops(
        self, dataset: BurstDataset, index: int, most: int, rng: np.random.Generator
    ) -> list[Crop]:
        example = dataset.example(index)
        burst, target = example.burst, example.target
        assert target is not None
        crop = Crop(
            frames=burst.frames,
            motion=self.motion(example),
            noise=burst.noise,
            reference=burst.reference,
            bracket=None,
            scored=(0, 0, target.shape[-2], target.shape[-1]),
            target=target,
        )
        return [crop]

    def compare(self, crop: Crop) -> tuple[Tensor, Tensor]:
        frames = crop.frames.to(self.model.tau.device)
        result = self.model.super_resolve(
            frames, crop.noise, crop.reference, scale=self.scale, motion=crop.motion
        )
        return synthetic_burst_pair(result, crop.target.to(result.device))
