"""The learned numbers of the adaptive merge."""

from collections.abc import Collection, Mapping, Sequence

import torch
from torch import Tensor, nn

from torch_hdrplus.core.errors import ArgumentError

# The kinds of colour component. The first three are a mosaic's; the others are those of planes
# that sample the same places, such as grey or RGB.
MOSAIC_LUMA, MOSAIC_SIDE, MOSAIC_DIAGONAL, LUMA, CHROMA = range(5)
KINDS = 5

# Training starts here, at about a plain Wiener filter.
_STARTS = {
    "calibration": [1.0],
    "alias_bias": [-3.0, -3.0, -8.0],
    "alias_slope": [7.0, 3.0, 8.0],
    "trust_bias": [5.0],
    "trust_tile": [1.0],
    "trust_near": [2.0],
    "trust_frames": [0.0],
    "trust_planes": [0.0],
    "keep_bias": [-4.0] * KINDS,
    "keep_own": [0.3] * KINDS,
    "keep_near": [2.0] * KINDS,
    "keep_tile": [0.0] * KINDS,
    "blend": [0.5, 0.5],
    "grain": [0.4],
    "coarse_noise": [1.0],
    "finished": [1.0, 0.0, 0.0, 0.0, 0.0, 0.0],
    "blur": [6.0],
    "points": [1.7, 2.7],
    "shadows": [4.0, 6.0],
}
# A preset that lacks one of these does without its step. They are buffers and no parameters,
# since an ordinary burst may give them no gradient. `coarse_noise` is of earlier presets, and
# `finished` takes its place.
OPTIONAL = ("coarse_noise", "finished", "blur", "points", "shadows")
# These are parameters, but `tune` leaves them alone. A loss would switch the grain off, and would
# drop the calibration because the noise model of training data is right.
FIXED = ("calibration", "grain")


def trial_numbers(like: Tensor) -> dict[str, Tensor]:
    """Values for a kernel's check. None is 0, so that every term of the equations counts."""
    return {name: like.new_tensor(values) + 0.2 for name, values in _STARTS.items()}


class AdaptiveFactors(nn.ParameterDict):
    """One flat tensor for each name. None gives the untrained values."""

    def __init__(self, values: Mapping[str, Sequence[float]] | None = None) -> None:
        super().__init__()
        if values is None:
            values = {name: start for name, start in _STARTS.items() if name != "coarse_noise"}
        if odd := sorted((values.keys() ^ _STARTS.keys()) - set(OPTIONAL)):
            fault = "lacks" if odd[0] in _STARTS else "has the unknown key"
            raise ArgumentError(f"adaptive {fault} {odd[0]!r}")
        for name, start in _STARTS.items():
            if name not in values:
                continue
            if len(values[name]) != len(start):
                raise ArgumentError(
                    f"adaptive {name} must list {len(start)} numbers, not {len(values[name])}"
                )
            numbers = torch.tensor([float(value) for value in values[name]])
            if name in OPTIONAL:
                self.register_buffer(name, numbers)
            else:
                self[name] = nn.Parameter(numbers)

    def numbers(self) -> dict[str, Tensor]:
        """All that it holds, by name."""
        return {name: getattr(self, name) for name in _STARTS if hasattr(self, name)}

    def like(self, tensor: Tensor) -> dict[str, Tensor]:
        """The values on the device and in the type of `tensor`."""
        return {name: x.to(tensor.device, tensor.dtype) for name, x in self.numbers().items()}

    def hold_optional(self, names: Collection[str]) -> None:
        """Add and drop optional numbers, so as to have just these."""
        for name in OPTIONAL:
            if name not in names and hasattr(self, name):
                delattr(self, name)
            elif name in names and not hasattr(self, name):
                self.register_buffer(name, self["blend"].new_tensor(_STARTS[name]))
