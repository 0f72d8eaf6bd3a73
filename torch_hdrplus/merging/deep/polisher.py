"""The network that refines a full-colour merge. `resolving/polish.py` prepares what it sees."""

import torch.nn.functional as F
from torch import Tensor, nn

from torch_hdrplus.core.buffers import hold_as_buffers
from torch_hdrplus.merging.deep.layers import Conv, Residual

_BLOCKS, _SCALES = 4, (1, 2)
# The inputs of a cell beside its pixels of the picture.
_OTHERS = 20
# No change is more than this many times the local contrast.
_MOST = 4.0


class Polisher(nn.Module):
    """Residual blocks on cells of 2 x 2 pixels of the sensor. Each scale has its own two ends."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.heads, self.tails = nn.ModuleDict(), nn.ModuleDict()
        for scale in _SCALES:
            values = 3 * (2 * scale) ** 2
            self.heads[str(scale)] = Conv(values + _OTHERS, width, 3, padding=1)
            self.tails[str(scale)] = Conv(width, values, 3, padding=1)
        self.blocks = nn.Sequential(*(Residual(width) for _ in range(_BLOCKS)))
        hold_as_buffers(self)

    def forward(self, features: Tensor, scale: int) -> Tensor:
        """The change to each colour of each pixel, in units of the local contrast."""
        cells = self.tails[str(scale)](self.blocks(self.heads[str(scale)](features)))
        change = F.pixel_shuffle(cells.to(features).contiguous(), 2 * scale)
        return _MOST * (change / _MOST**2).tanh()
