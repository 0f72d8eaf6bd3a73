"""Both networks of the deep merge, and their weights by name."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn

from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.merging.deep.refiner import Refiner
from torch_hdrplus.merging.deep.weighing import Weigher

_SHOWS_WIDTHS = ("refiner.heads.4.bias", "refiner.downs.0.bias", "refiner.downs.1.bias")


class Network(nn.Module):
    """`widths` are the channels on the three levels of the U-Net."""

    def __init__(self, widths: Sequence[int]) -> None:
        super().__init__()
        self.weigher, self.refiner = Weigher(), Refiner(widths)

    @classmethod
    def from_weights(cls, weights: Mapping[str, Tensor]) -> "Network":
        """The network whose `state_dict` this is. It draws no random number."""
        widths = [weights[name].numel() if name in weights else 1 for name in _SHOWS_WIDTHS]
        with torch.device("meta"):
            network = cls([max(width, 1) for width in widths])
        expected = network.state_dict()
        if odd := sorted(weights.keys() ^ expected.keys()):
            fault = "lacks" if odd[0] in expected else "has the unknown key"
            raise ArgumentError(f"network {fault} {odd[0]!r}")
        for name, wanted in expected.items():
            if weights[name].shape != wanted.shape:
                raise ArgumentError(
                    f"network {name} must have the shape {list(wanted.shape)}, "
                    f"not {list(weights[name].shape)}"
                )
        network.to_empty(device=torch.get_default_device()).load_state_dict(weights)
        return network

    def nothing(self, like: Tensor) -> Tensor:
        """0, with a gradient for layers that a call may not use, as a distributed model needs."""
        refiner = self.refiner
        layers = refiner.heads, refiner.tails, refiner.before_variances, refiner.variances
        sums = [weight.sum() for each in layers for weight in each.parameters()]
        return 0 * torch.stack(sums).sum().to(like)
