"""Finishes many crops of one picture, which is metered only once. It gives no gradients."""

import copy

from torch import Tensor

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.geometry import Box, orient
from torch_hdrplus.finishing.batches import Group
from torch_hdrplus.finishing.finisher import Finisher, trial_for
from torch_hdrplus.finishing.fused import finish_fused
from torch_hdrplus.finishing.metering import Metering
from torch_hdrplus.finishing.operands import send_operands
from torch_hdrplus.finishing.overview import Overview
from torch_hdrplus.finishing.settings import STAGES, running_values
from torch_hdrplus.finishing.stage_order import finish_tile
from torch_hdrplus.kernels.backend import choose_backend
from torch_hdrplus.kernels.native import finishing as native


class CropFinisher:
    """`finisher` as it would treat the picture of `overview`."""

    def __init__(self, finisher: Finisher, overview: Overview, metadata: Metadata) -> None:
        values = running_values({name: getattr(finisher, name) for name in STAGES})
        (operands,) = send_operands(values, [Group([metadata])], overview.planes)
        self._metering, self._backend = Metering(overview, metadata, operands), finisher.backend

    def __call__(self, planes: Tensor, part: Box, area: Box, variance: float = 1) -> Tensor:
        """The upright picture of the sensor's pixels in `area`.

        Args:
            planes: `part` of the whole planes, with `finishing_reach` around `area`.
            variance: Of their noise, over that of the metered picture.
        """
        metering, metadata = copy.copy(self._metering), self._metering.metadata
        metering.shot, metering.read = metering.shot * variance, metering.read * variance
        limit, trial = native.limit(metadata, whole=True), trial_for(metadata)
        if choose_backend(self._backend, planes, [planes], native=trial, limit=limit) != "native":
            return orient(finish_tile(planes, part[:2], metering, area), metadata.orientation)
        # The kernel takes whole planes, though it reads only what `area` needs.
        whole = planes.new_zeros(len(planes), *metering.size)
        part.of(whole).copy_(planes)
        return finish_fused(whole, metering, area, metadata.orientation)
