"""The optimisers of one run of training, their schedule, and its checkpoints."""

from pathlib import Path

import torch
from torch import nn

from experiments.training.soap import Soap
from torch_hdrplus.core.system.atomic import atomic_path

INNER_RATE, OTHER_RATE = 2.5e-3, 8e-4


class Descent:
    """Trains the weights of `network` that need a gradient. A checkpoint holds all of `model`.

    The learning rates rise to `rate` times the usual ones, and fall to 0 within `steps`.
    """

    def __init__(
        self, model: nn.Module, network: nn.Module, steps: int, rate: float = 1, bfloat16=False
    ) -> None:
        self.model, self.steps, self.rate, self.step = model, steps, rate, 0
        weights = {k: w for k, w in network.named_parameters() if w.requires_grad}
        # The last layers start at 0, and are sensitive to large steps.
        inner = [k for k, w in weights.items() if w.dim() > 1 and "tails" not in k]
        others = [w for k, w in weights.items() if k not in inner]
        self.optimisers = [
            Soap([weights[k] for k in inner], INNER_RATE, weight_decay=0.01),
            torch.optim.Adam(others, OTHER_RATE, betas=(0.9, 0.99)),
        ]
        self.device = others[0].device
        self.precision = torch.autocast(self.device.type, torch.bfloat16, bfloat16)

    def take_step(self, loss: torch.Tensor) -> None:
        self.descend(self.optimisers[:2], loss)
        self.step += 1

    def descend(self, optimisers: list[torch.optim.Optimizer], loss: torch.Tensor) -> None:
        weights = [w for each in optimisers for w in each.param_groups[0]["params"]]
        self.model.zero_grad()
        loss.backward(inputs=weights)
        if not nn.utils.clip_grad_norm_(weights, 1.0).isfinite():
            raise SystemExit(f"the gradient of step {self.step} is not finite")
        share = self.rate * min((self.step + 1) / 200, 1, (1 - self.step / self.steps) / 0.7)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = share * optimiser.defaults["lr"]
            optimiser.step()

    def save(self, path: Path, settings: dict) -> None:
        optimisers = [each.state_dict() for each in self.optimisers]
        state = {"settings": settings, "step": self.step, "optimisers": optimisers}
        with atomic_path(path) as temporary:
            torch.save(state | {"model": self.model.state_dict()}, temporary)

    def resume(self, path: Path, settings: dict) -> None:
        """From this checkpoint, if it exists."""
        if not path.exists():
            return
        state = torch.load(path, map_location="cpu", weights_only=True)
        if state["settings"] != settings:
            raise SystemExit(f"{path} is of a run with other settings: {state['settings']}")
        self.model.load_state_dict(state["model"])
        for optimiser, stored in zip(self.optimisers, state["optimisers"], strict=True):
            optimiser.load_state_dict(stored)
        self.step = state["step"]
