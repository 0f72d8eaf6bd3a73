"""HDR+ burst denoising in differentiable PyTorch.

The names in `__all__` are the public interface. They load on first use, so that
`hdrplus --help` does not wait for torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from torch_hdrplus.core import moved_modules
from torch_hdrplus.core.errors import (
    ArgumentError,
    BackendError,
    HDRPlusError,
    HDRPlusWarning,
    LimitError,
    ReadError,
    WriteError,
)
from torch_hdrplus.core.version import __version__ as __version__

if TYPE_CHECKING:
    from torch_hdrplus.alignment.align import align
    from torch_hdrplus.alignment.flow import flow_to_motion
    from torch_hdrplus.alignment.settings import AlignSettings
    from torch_hdrplus.alignment.warp import warp
    from torch_hdrplus.core.burst import Bracket, Burst, Metadata
    from torch_hdrplus.core.mosaic import pack, unpack
    from torch_hdrplus.finishing.finisher import Finisher
    from torch_hdrplus.finishing.full_colour import demosaic
    from torch_hdrplus.io.read import read_burst
    from torch_hdrplus.io.writers.dng import write_dng
    from torch_hdrplus.io.writers.picture import write_picture
    from torch_hdrplus.merging.details import Details
    from torch_hdrplus.merging.interface import merge
    from torch_hdrplus.model import HDRPlus
    from torch_hdrplus.sensor.noise.estimation import NoiseEstimate, estimate_noise
    from torch_hdrplus.sensor.noise.model import NoiseMap

__all__ = [
    "AlignSettings",
    "ArgumentError",
    "BackendError",
    "Bracket",
    "Burst",
    "Details",
    "Finisher",
    "HDRPlus",
    "HDRPlusError",
    "HDRPlusWarning",
    "LimitError",
    "Metadata",
    "NoiseEstimate",
    "NoiseMap",
    "ReadError",
    "WriteError",
    "align",
    "demosaic",
    "estimate_noise",
    "flow_to_motion",
    "merge",
    "pack",
    "read_burst",
    "unpack",
    "warp",
    "write_dng",
    "write_picture",
]

_HOMES = {
    "AlignSettings": "alignment.settings",
    "Bracket": "core.burst",
    "Burst": "core.burst",
    "Details": "merging.details",
    "Finisher": "finishing.finisher",
    "HDRPlus": "model",
    "Metadata": "core.burst",
    "NoiseEstimate": "sensor.noise.estimation",
    "NoiseMap": "sensor.noise.model",
    "align": "alignment.align",
    "demosaic": "finishing.full_colour",
    "estimate_noise": "sensor.noise.estimation",
    "flow_to_motion": "alignment.flow",
    "merge": "merging.interface",
    "pack": "core.mosaic",
    "read_burst": "io.read",
    "unpack": "core.mosaic",
    "warp": "alignment.warp",
    "write_dng": "io.writers.dng",
    "write_picture": "io.writers.picture",
}

moved_modules.forward_moved_modules()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
