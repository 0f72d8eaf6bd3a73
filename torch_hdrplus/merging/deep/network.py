"""The networks of the deep merge, and their weights by name."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torch_hdrplus.core.autograd import needs_gradient
from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.merging.deep.polisher import Polisher
from torch_hdrplus.merging.deep.refiner import Refiner
from torch_hdrplus.merging.deep.weighing import Weigher

_SHOWS_WIDTHS = ("refiner.heads.4.bias", "refiner.downs.0.bias", "refiner.downs.1.bias")


class Network(nn.Module):
    """`widths` are the channels on the three levels of the U-Net.

    Attributes:
        doubt: The share of its change that finished pictures do without. Weights that were not
            trained on such pictures store none.
        polisher: Refines `super_resolve`, if the weights hold one.
    """

    doubt: Tensor | None
    polisher: Polisher | None

    def __init__(self, widths: Sequence[int]) -> None:
        super().__init__()
        self.weigher, self.refiner = Weigher(), Refiner(widths)
        self.register_buffer("doubt", None)
        self.register_module("polisher", None)

    @classmethod
    def from_weights(cls, weights: Mapping[str, Tensor]) -> "Network":
        """The network whose `state_dict` this is. It draws no random number."""
        widths = [weights[name].numel() if name in weights else 1 for name in _SHOWS_WIDTHS]
        with torch.device("meta"):
            network = cls([max(width, 1) for width in widths])
            network._take_on_extras(weights, "")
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

    def _take_on_extras(self, state: Mapping[str, Tensor], prefix: str) -> None:
        """Have just the optional parts that the state has, so that it keeps its results."""
        like = self.weigher.last.weight
        self.doubt = like.new_zeros(()) if f"{prefix}doubt" in state else None
        biases = state.get(f"{prefix}polisher.heads.1.bias")
        if biases is None:
            self.polisher = None
        elif self.polisher is None:
            with torch.device("meta"):
                polisher = Polisher(max(biases.numel(), 1))
            self.polisher = polisher.to_empty(device=like.device).to(like.dtype)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *others: Any) -> None:
        self._take_on_extras(state, prefix)
        super()._load_from_state_dict(state, prefix, *others)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases' pickles lack the optional parts."""
        state["_buffers"].setdefault("doubt", None)
        state["_modules"].setdefault("polisher", None)
        super().__setstate__(state)

    def nothing(self, like: Tensor) -> Tensor:
        """0, with a gradient for layers that a call may not use, as a distributed model needs."""
        refiner = self.refiner
        layers = [refiner.heads, refiner.tails, refiner.before_variances, refiner.variances]
        weights = [x for each in (*layers, self.polisher) if each for x in each.parameters()]
        if not needs_gradient(weights):
            return like.new_zeros(())
        return 0 * torch.stack([weight.sum() for weight in weights]).sum().to(like)
