"""One exposure for many pictures: the frames of a film, or the parts of a panorama.

Exposure fusion makes a pixel depend on all that is around it, so no two pictures would agree. Here
the short and the long exposure are the same, which leaves one curve with a shoulder for highlights.
"""

import math
from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

from torch import Tensor

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.finishing.batches import Group
from torch_hdrplus.finishing.finisher import Finisher
from torch_hdrplus.finishing.metering import Metering
from torch_hdrplus.finishing.operands import Operands, send_operands
from torch_hdrplus.finishing.overview import Overview
from torch_hdrplus.finishing.settings import running_values
from torch_hdrplus.finishing.stages.tone_map import OVERSHOOT, fusion_maps


class SteadyExposure(NamedTuple):
    """What `Metering` would otherwise measure anew in each picture."""

    clipping: float
    gain: float
    haze: float


def steady_exposure(
    finisher: Finisher, samples: Iterable[tuple[Overview, Metadata]]
) -> SteadyExposure:
    """The typical gain of the samples, with the least of their clipping levels and hazes."""
    values, measured = running_values(finisher._stages()), []
    for overview, metadata in samples:
        (operands,) = send_operands(values, [Group([metadata])], overview.planes)
        own = Metering(overview, metadata, operands)
        gain = 1.0
        if own.short is not None and own.long is not None:
            gain = float(own.short * (own.long / own.short) ** (1 / OVERSHOOT))
        clipping = metadata.saturation if own.clipping is None else float(own.clipping)
        measured.append((clipping, math.log(gain), 0.0 if own.haze is None else float(own.haze)))
    clippings, log_gains, hazes = zip(*measured, strict=True)
    return SteadyExposure(min(clippings), math.exp(median(log_gains)), min(hazes))


class SteadyFinisher(Finisher):
    """The stages of `finisher`, at a fixed exposure."""

    def __init__(self, finisher: Finisher, exposure: SteadyExposure) -> None:
        super().__init__(backend=finisher.backend)
        self._modules.update(finisher._stages())
        self._exposure = exposure

    def _meter(self, overview: Overview, metadata: Metadata, operands: Operands) -> Metering:
        return _SteadyMetering(self._exposure, overview, metadata, operands)


class _SteadyMetering(Metering):
    def __init__(
        self, exposure: SteadyExposure, overview: Overview, metadata: Metadata, operands: Operands
    ) -> None:
        self._exposure = exposure
        super().__init__(overview, metadata, operands)

    def _clipping_level(self, raw: Tensor, gains: Tensor, saturation: Tensor) -> Tensor:
        return saturation.clamp(max=self._exposure.clipping)

    def _meter(self, image: Tensor, pooled: int, brightening: Tensor) -> None:
        _, gain, haze = (image.new_full((1, 1, 1), x) for x in self._exposure)
        self.short = self.long = self.maps = None
        if "auto_gain" in self.values or "tone_map" in self.values:
            self.short = self.long = gain
        if "tone_map" in self.values:
            self.maps = fusion_maps(image, gain, gain, self.values["tone_map"]["midtone"])
        self.haze = haze if "dehaze" in self.values else None
