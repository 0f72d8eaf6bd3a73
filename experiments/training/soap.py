"""SOAP (Vyas et al., 2024): Adam, in the eigenbasis of each weight's gradient statistics.

Small networks learn more in each step with it than with Adam; docs/deep.md has the comparison.
"""

import torch

_MOMENTUM, _MEMORY = 0.93, 0.98
_STEPS_PER_BASIS = 30


class Soap(torch.optim.Optimizer):
    """Each parameter is taken as a matrix, with a row for each output."""

    def __init__(self, parameters, lr: float, weight_decay: float = 0.0) -> None:
        super().__init__(parameters, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self) -> None:
        for group in self.param_groups:
            for weight in (each for each in group["params"] if each.grad is not None):
                change = _direction(weight.grad.reshape(len(weight), -1), self.state[weight])
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.sub_(change.view(weight.shape), alpha=group["lr"])


def _direction(gradient: torch.Tensor, state: dict) -> torch.Tensor:
    if not state:
        rows, columns = (gradient.new_zeros(side, side) for side in gradient.shape)
        state.update(count=0, mean=0 * gradient, power=0 * gradient, rows=rows, columns=columns)
    count = state["count"] = state["count"] + 1
    state["rows"].addmm_(gradient, gradient.T, beta=_MEMORY, alpha=1 - _MEMORY)
    state["columns"].addmm_(gradient.T, gradient, beta=_MEMORY, alpha=1 - _MEMORY)
    if count in (1, 3, 6, 12) or count % _STEPS_PER_BASIS == 0:
        state["left"], state["right"] = _basis(state["rows"]), _basis(state["columns"])
    left, right = state["left"], state["right"]
    mean = state["mean"].lerp_(gradient, 1 - _MOMENTUM) / (1 - _MOMENTUM**count)
    power = state["power"].lerp_((left.T @ gradient @ right).square(), 1 - _MEMORY)
    return (
        left @ (left.T @ mean @ right / ((power / (1 - _MEMORY**count)).sqrt() + 1e-10)) @ right.T
    )


def _basis(products: torch.Tensor) -> torch.Tensor:
    ridge = 1e-8 * torch.eye(len(products), device=products.device)
    steadied = products / (products.trace() + 1e-30) + ridge
    try:
        return torch.linalg.eigh(steadied).eigenvectors
    except torch.linalg.LinAlgError:
        return torch.linalg.eigh(steadied.double()).eigenvectors.float()
