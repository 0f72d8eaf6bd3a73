"""The optimiser, and the groups of parameters that it can be given."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch
from torch import Tensor, nn

from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.merging.adaptive.factors import FIXED
from torch_hdrplus.model import HDRPlus

# Not among them: the stages that repair the sensor's faults; dithering, which any loss on pixels
# would switch off; and tone_map.gain, which does what auto_gain.key does.
_LOOK = (
    *("lens_shading", "white_balance", "colour_matrix", "auto_gain", "dehaze", "contrast"),
    *("tone_map.compression", "tone_map.midtone", "sharpen", "hue"),
)
# Per group: the start of its parameters' names, and its share of the learning rate. The factors
# are logarithms that may have to travel several units; the others start near where they end.
GROUPS: dict[str, tuple[str | tuple[str, ...], float]] = {
    "tau": ("model.factors.tau.", 1.0),
    "s": ("model.factors.s.", 1.0),
    "slopes": ("model.factors.slopes.", 1.0),
    "noise": ("model.noise_exponents", 0.25),
    "adaptive": ("model.adaptive.", 0.15),
    "resolving": ("model.resolving.", 0.25),
    "look": (tuple(f"finisher.{name}." for name in _LOOK), 0.25),
    "network": ("model.network.", 2.5e-4),
}
# It has too many parameters for a covariance matrix. Being the last group, it follows all others.
_LARGE = "network"
# A short memory, because the gradient falls by orders of magnitude as a fit closes in.
_MEAN_MEMORY, _COVARIANCE_MEMORY = 0.7, 0.95
_LEAST_DAMPING = 1e-3
# Adam's first steps move every weight by the full rate, which throws a trained network far off.
_NETWORK_WARM_UP = 5
_TINY = 1e-10


def choose_groups(modules: nn.Module, train: Sequence[str] | None) -> dict[str, list[nn.Parameter]]:
    """The parameters of each group in `train`. None means all that require a gradient."""
    groups = {}
    for group, (prefix, _) in GROUPS.items():
        members = [p for name, p in modules.named_parameters() if name.startswith(prefix)]
        if train is None:
            members = [member for member in members if member.requires_grad]
        if members:
            groups[group] = members
    for group in train or ():
        if group not in groups:
            raise ArgumentError(f"{group!r} cannot be trained here; there are: {', '.join(groups)}")
    chosen = {name: members for name, members in groups.items() if train is None or name in train}
    if not chosen:
        raise ArgumentError("nothing is trainable")
    return chosen


@contextmanager
def only_trainable(modules: nn.Module, parameters: list[nn.Parameter]) -> Iterator[None]:
    """Let just `parameters` require gradients for the length of the block."""
    before = {parameter: parameter.requires_grad for parameter in modules.parameters()}
    chosen = set(parameters)
    for parameter in before:
        parameter.requires_grad_(parameter in chosen)
    try:
        yield
    finally:
        for parameter, required in before.items():
            parameter.requires_grad_(required)


class Optimiser:
    """Adam with a full covariance matrix, and a learning rate that falls along a half cosine.

    Neighbouring slopes do nearly the same thing, and so do many settings of the look. Plain Adam
    crawls along such valleys. There are few enough parameters to whiten their gradient instead.
    A network's weights get plain Adam.

    Only the product of s and the slopes reaches the merge. While the slopes train, their mean is
    held at 1, so s alone says how strong the spatial filter is and the slopes what shape it has.
    """

    def __init__(
        self, model: HDRPlus, groups: dict[str, list[nn.Parameter]], rate: float, steps: int
    ) -> None:
        for name in ("tau", "s", "slopes"):
            value = getattr(model, name)
            if name in groups and not (value.isfinite().all() and value.sum() > 0):
                raise ArgumentError(f"{name} cannot be trained from {value.tolist()}")
        self.parameters = [parameter for members in groups.values() for parameter in members]
        self._model, self._steps = model, steps
        self._slopes = groups["slopes"][0] if "slopes" in groups else None
        sizes = {name: sum(p.numel() for p in members) for name, members in groups.items()}
        shares = torch.tensor([GROUPS[name][1] for name in sizes], dtype=torch.float64)
        self._rates = rate * shares.repeat_interleave(torch.tensor(list(sizes.values())))
        # They stay in the vector, since the checkpoints of a run hold its shape.
        fixed = {model.adaptive[name] for name in FIXED} if model.adaptive is not None else set()
        self._free = torch.cat([torch.full([p.numel()], p not in fixed) for p in self.parameters])
        self._rates *= self._free
        self._mean, self._few = (
            torch.zeros_like(self._rates),
            len(self._rates) - sizes.get(_LARGE, 0),
        )
        self._covariance = self._mean.new_zeros(self._few, self._few)
        self._powers = self._mean.new_zeros(sizes.get(_LARGE, 0))
        if self._slopes is not None:
            with torch.no_grad():
                next(model.factors["s"].parameters()).add_(self._normalise_slopes())

    def gradient(self, loss: Tensor) -> Tensor:
        """The gradient of `loss`, as one float64 vector on the CPU."""
        if not loss.requires_grad:
            return torch.zeros_like(self._mean)
        parts = list(torch.autograd.grad(loss, self.parameters, materialize_grads=True))
        for index, parameter in enumerate(self.parameters):
            if parameter is self._slopes:
                # The chain rule through slopes / mean(slopes).
                slopes = self._model.slopes.detach()
                parts[index] = parts[index] - parts[index].sum() * slopes / slopes.sum()
        return torch.cat([part.flatten() for part in parts]).cpu().double() * self._free

    @torch.no_grad()
    def step(self, gradients: Tensor, number: int) -> None:
        """Take step `number`, counting from 0, from one `gradient` per crop."""
        few, many = gradients.tensor_split([self._few], 1)
        for average, sample, memory in (
            (self._mean, gradients.mean(0), _MEAN_MEMORY),
            (self._covariance, few.T @ few / len(gradients), _COVARIANCE_MEMORY),
            (self._powers, many.square().mean(0), _COVARIANCE_MEMORY),
        ):
            average.lerp_(sample, (1 - memory) / (1 - memory ** (number + 1)))
        spread = self._covariance.diagonal().sqrt() + _TINY
        values, vectors = torch.linalg.eigh(self._covariance / spread.outer(spread))
        # Until more gradients have been seen than there are parameters, correlations are chance.
        seen = len(gradients) * min(number + 1, 2 / (1 - _COVARIANCE_MEMORY))
        damping = _LEAST_DAMPING + min(len(spread) / seen, 1) ** 2
        gains = (values.clamp(min=0) + damping).rsqrt()
        whitened = vectors @ (gains * (vectors.T @ (self._mean[: self._few] / spread)))
        plain = self._mean[self._few :] / (self._powers.sqrt() + _TINY)
        direction = torch.cat([whitened, min((number + 1) / _NETWORK_WARM_UP, 1) * plain])
        decay = (1 + math.cos(math.pi * number / self._steps)) / 2
        changes = (decay * self._rates * direction).split([p.numel() for p in self.parameters])
        for parameter, change in zip(self.parameters, changes, strict=True):
            parameter.sub_(change.view_as(parameter).to(parameter))
        if self._slopes is not None:
            self._normalise_slopes()

    def state(self) -> list[Tensor]:
        """What `restore` needs to go on from here."""
        powers = [self._powers] if len(self._powers) else []
        return [x.detach() for x in (self._mean, self._covariance, *self.parameters, *powers)]

    @torch.no_grad()
    def restore(self, state: list[Tensor]) -> None:
        """Go on from a `state`."""
        for tensor, value in zip(self.state(), state, strict=True):
            tensor.copy_(value)

    def _normalise_slopes(self) -> Tensor:
        """Scale the slopes to a mean of 1, and return the logarithm of their mean before."""
        assert self._slopes is not None
        excess = self._model.slopes.mean().log()
        self._slopes.sub_(excess)
        return excess
