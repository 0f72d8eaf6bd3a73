"""The objective that fits the finisher, and the merge through it, to Google's final pictures."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.errors import ReadError
from torch_hdrplus.core.geometry import cut
from torch_hdrplus.core.srgb import encode_srgb
from torch_hdrplus.finishing.finisher import Finisher
from torch_hdrplus.finishing.overview import Overview
from torch_hdrplus.learning.datasets.base import BurstDataset
from torch_hdrplus.learning.datasets.google import GoogleDataset
from torch_hdrplus.learning.evaluation import merge_burst
from torch_hdrplus.learning.training.crops import Crop, choose_boxes, cut_crop
from torch_hdrplus.learning.training.objective import Objective
from torch_hdrplus.learning.training.registration import covered_box, pull_back, register
from torch_hdrplus.model import HDRPlus

# Pixels at the edge of a finished crop that lack their true neighbours.
_BORDER = 16


class LookObjective(Objective):
    """A crop is merged, then finished under the gain and tone mapping of its whole picture.

    Those come from an overview so small that the merge's factors hardly change it, so the overview
    is made once. The finisher's settings act on it anew at every step.
    """

    def __init__(self, model: HDRPlus, finisher: Finisher) -> None:
        super().__init__(model)
        self.finisher = finisher

    def crops(
        self, dataset: BurstDataset, index: int, most: int, rng: np.random.Generator
    ) -> list[Crop]:
        assert isinstance(dataset, GoogleDataset)
        theirs = encode_srgb(dataset.final(index)).permute(1, 2, 0).contiguous().numpy()
        example = dataset.example(index)
        burst, motion = example.burst, self.motion(example)
        merged = merge_burst(self.model, burst, motion)
        on_sensor = replace(
            burst.metadata, crop=None, orientation=1, frame_count=len(burst.frames), tags={}
        )
        ours = Finisher()(merged, on_sensor).mean(0).numpy()
        mapping = register(ours, theirs.mean(2))
        top, left, rows, columns = covered_box(mapping, ours.shape, theirs.shape)
        if min(rows, columns) < 4 * _BORDER:
            raise ReadError(f"the finished picture covers only {columns} x {rows} pixels")
        # Under digital zoom, the exposure was metered on the part that is shown.
        metadata = replace(on_sensor, crop=(top, left, rows, columns))
        overview = Finisher.overview(merged, metadata)
        shared = {
            "metadata": vars(metadata),
            "overview": vars(overview),
            # A target with fewer pixels than the sensor says nothing about the finest detail.
            "pooling": max(round(abs(np.linalg.det(mapping)) ** -0.5), 1),
        }

        planes_box = (math.ceil(top / 2), math.ceil(left / 2), rows // 2 - 1, columns // 2 - 1)
        example, tile = replace(example, valid=planes_box), self.model.alignment.tiles[0]
        target = torch.from_numpy(pull_back(theirs, mapping, ours.shape)).permute(2, 0, 1)
        return [
            replace(
                cut_crop(example, motion, tile, (y, x, height, width)),
                target=cut(target, (2 * y, 2 * x, 2 * height, 2 * width)).clamp(0, 1),
                extras={**shared, "origin": (y, x)},
            )
            for y, x, height, width in choose_boxes(example, tile, most, rng)
        ]

    def compare(self, crop: Crop) -> tuple[Tensor, Tensor]:
        extras = crop.extras
        picture = self.finisher(
            crop.merged_by(self.model),
            Metadata(**extras["metadata"]),
            overview=Overview(**extras["overview"]),
            origin=extras["origin"],
        )
        pair = torch.stack([picture, crop.target.to(picture)])
        result, target = avg_pool2d(
            pair[..., _BORDER:-_BORDER, _BORDER:-_BORDER], extras["pooling"]
        )
        return result, target
