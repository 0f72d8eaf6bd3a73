"""HDRPlus: the module that owns the tuning factors, and its presets."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor, nn

from torch_hdrplus.alignment.align import align
from torch_hdrplus.alignment.settings import PAPER_SETTINGS, AlignSettings
from torch_hdrplus.core.buffers import as_parameters
from torch_hdrplus.core.burst import Bracket
from torch_hdrplus.core.checks import check_frames, check_map_intent, non_negative
from torch_hdrplus.core.errors import ArgumentError, ReadError, warn
from torch_hdrplus.core.frame_order import FrameOrder, frame_order
from torch_hdrplus.core.positive import Positive
from torch_hdrplus.core.precision import without_autocast, working_precision
from torch_hdrplus.kernels.arguments import HUGE, MergeInputs
from torch_hdrplus.kernels.backend import check_backend
from torch_hdrplus.merging.adaptive.calibration import Calibration
from torch_hdrplus.merging.adaptive.factors import OPTIONAL, AdaptiveFactors
from torch_hdrplus.merging.deep.merge import deep_merge
from torch_hdrplus.merging.deep.network import Network
from torch_hdrplus.merging.details import Details, Merged, make_details
from torch_hdrplus.merging.dispatch import adaptive_merge, calibration_of, paper_merge
from torch_hdrplus.merging.interface import check_inputs
from torch_hdrplus.presets.format import Preset, read_preset, write_preset
from torch_hdrplus.resolving.interface import checked_layout, resolve
from torch_hdrplus.resolving.numbers import ResolvingFactors
from torch_hdrplus.resolving.sampling import Layout
from torch_hdrplus.sensor.noise.model import Noise, NoiseMap, noise_level, pixel_noise
from torch_hdrplus.sensor.packing import warn_of_packing

if TYPE_CHECKING:
    from torch_hdrplus.finishing.finisher import Finisher

_PAPER_SLOPES = (1.0, 1.0, 1.0, 1.0)
_GRADIENT_CALLS = {
    "tau": "model(frames, noise, tau=tau)",
    "s": "model(frames, noise, s=s)",
    "slopes": "merge(frames, motion, noise, slopes=slopes)",
}


class HDRPlus(nn.Module):
    """Aligns and merges bursts. With no arguments it is the paper's algorithm and values.

    Every parameter is trainable; freeze some with `requires_grad_(False)`. Call it under
    `torch.no_grad()` when you only want the picture.

    Args:
        tau: Strength of the temporal filter.
        s: Strength of the spatial filter.
        slopes: Of the noise-shaping function. None is four ones, the paper's function.
        noise_exponents: (a, b), to multiply τ and s by L^a and L^b. L is the burst's variance at
            5% of white over that of ISO 800.
        alignment: The search's settings. Its finest tile size is also the merge's.
        backend: "torch" for torch ops, "native" for the fused CPU kernels, "triton" for those of
            a GPU, or "auto".

    Examples:
        >>> frames = 0.5 + 0.02 * torch.randn(8, 4, 64, 64)
        >>> HDRPlus()(frames, noise=(0.0, 0.02**2)).shape
        torch.Size([4, 64, 64])
    """

    def __init__(
        self,
        tau: float | Tensor = 75.0,
        s: float | Tensor = 0.1,
        slopes: Sequence[float] | Tensor | None = None,
        *,
        noise_exponents: Sequence[float] | None = None,
        alignment: AlignSettings | None = None,
        backend: str = "auto",
    ) -> None:
        super().__init__()
        if not isinstance(alignment, AlignSettings | None):
            raise ArgumentError(f"alignment must be an AlignSettings, not {alignment!r}")
        self.alignment = alignment or PAPER_SETTINGS
        self.backend = check_backend(backend)
        self.factors = nn.ModuleDict()
        self.set_factors(tau=tau, s=s, slopes=_PAPER_SLOPES if slopes is None else slopes)
        self.noise_exponents = None if noise_exponents is None else _exponents(noise_exponents)
        self.adaptive: AdaptiveFactors | None = None
        self.network: Network | None = None
        self.resolving: ResolvingFactors | None = None

    @property
    def tau(self) -> Tensor:
        """Strength of the temporal filter."""
        return self.factors["tau"]()

    @property
    def s(self) -> Tensor:
        """Strength of the spatial filter."""
        return self.factors["s"]()

    @property
    def slopes(self) -> Tensor:
        """`(K,)` slopes of the noise-shaping function."""
        return self.factors["slopes"]()

    def set_factors(
        self,
        *,
        tau: float | Tensor | None = None,
        s: float | Tensor | None = None,
        slopes: Sequence[float] | Tensor | None = None,
    ) -> None:
        """Replace some factors with new parameters. Make any optimiser after this call."""
        for name, value in (("tau", tau), ("s", s), ("slopes", slopes)):
            if value is None:
                continue
            factor = Positive(_checked_factor(name, value))
            if isinstance(value, Tensor) and value.requires_grad and torch.is_grad_enabled():
                warn(
                    f"the model keeps a copy of {name}, so no gradient will reach the tensor that "
                    f"was given. To pass one, call `{_GRADIENT_CALLS[name]}`; to keep a copy "
                    f"without this warning, give `{name}.detach()`"
                )
            if name in self.factors:
                old = next(self.factors[name].parameters())
                factor.to(old.device, old.dtype).requires_grad_(old.requires_grad)
            self.factors[name] = factor

    def align(self, frames: Tensor, reference: int | Tensor = 0) -> Tensor:
        """The `(..., N, Ty, Tx, 2)` motion that `forward` would find, for caching."""
        return align(frames, reference, settings=self.alignment, backend=self.backend)

    def forward(
        self,
        frames: Tensor,
        noise: Noise | NoiseMap,
        reference: int | Tensor = 0,
        *,
        motion: Tensor | None = None,
        bracket: Bracket | None = None,
        mask: Tensor | None = None,
        tau: float | Tensor | None = None,
        s: float | Tensor | None = None,
    ) -> Tensor:
        """Merge `(..., N, C, H, W)` frames into `(..., C, H, W)`.

        Args:
            frames: Linear, with black at 0 and white at 1. A NaN, or a value beyond ±1e10, counts
                as 0.
            noise: (shot, read), or broadcastable to `(..., C, 2)`, or a `NoiseMap`.
            reference: Index of the frame that the others are merged into, or a `(...)` tensor with
                one for each burst.
            motion: `(..., N, Ty, Tx, 2)`, to use in place of the search. It may be fractional.
            bracket: The frames' exposures, if they differ.
            mask: Bool `(..., N)`, False for the frames that only pad a shorter burst.
            tau: Replaces the model's own for this call. Broadcastable to `(..., C, Ty, Tx)`.
            s: Likewise.
        """
        inputs, _ = self._check(frames, noise, reference, motion, bracket, mask, tau, s)
        merged = self._merge(inputs, self._calibrate(inputs))
        return merged.planes.view(*frames.shape[:-4], *frames.shape[-3:])

    def details(
        self,
        frames: Tensor,
        noise: Noise | NoiseMap,
        reference: int | Tensor = 0,
        *,
        motion: Tensor | None = None,
        bracket: Bracket | None = None,
        mask: Tensor | None = None,
        tau: float | Tensor | None = None,
        s: float | Tensor | None = None,
    ) -> Details:
        """Merge as `forward` does, and also give the noise left, the weights and the motion.

        Examples:
            >>> frames = 0.5 + 0.02 * torch.randn(8, 4, 64, 64)
            >>> details = HDRPlus().details(frames, noise=(0.0, 0.02**2))
            >>> details.variance.shape, details.weights.shape
            (torch.Size([4, 64, 64]), torch.Size([8, 9, 9]))
        """
        inputs, order = self._check(frames, noise, reference, motion, bracket, mask, tau, s)
        merged = self._merge(inputs, self._calibrate(inputs), details=True)
        levels = merged.planes.view(*frames.shape[:-4], *frames.shape[-3:])
        return make_details(merged, inputs, order, pixel_noise(noise, levels))

    def super_resolve(
        self,
        frames: Tensor,
        noise: Noise | NoiseMap,
        reference: int | Tensor = 0,
        *,
        scale: int = 1,
        pattern: str | Sequence[str] | None = "RGGB",
        motion: Tensor | None = None,
        bracket: Bracket | None = None,
        mask: Tensor | None = None,
    ) -> Tensor:
        """Merge to every colour at every pixel, from the places that hand shake has sampled.

        The result is linear and in the camera's colours, with no white balance. The arguments that
        are not listed here are those of `forward`.

        Args:
            frames: `(..., N, 4, H, W)` Bayer planes as from `pack`, or RGB or grey frames.
            scale: 1, 2, 3 or 4. A pixel of the sensor is the mean of scale x scale of the result.
            pattern: The Bayer pattern, as for `pack`. RGB and grey frames ignore it.

        Returns:
            `(..., 3, 2 scale H, 2 scale W)` for Bayer planes, else `(..., C, scale H, scale W)`.

        Examples:
            >>> frames = 0.5 + 0.02 * torch.randn(8, 4, 32, 32)
            >>> HDRPlus.from_preset("adaptive").super_resolve(frames, (0.0, 0.02**2), scale=2).shape
            torch.Size([3, 128, 128])
        """
        check_frames(frames)
        layout = checked_layout(frames.shape[-3], pattern, scale)
        inputs, _ = self._check(frames, noise, reference, motion, bracket, mask, None, None)
        calibration = self._calibrate(inputs)
        picture = self._resolve(
            inputs, calibration, self._merge(inputs, calibration).planes, layout
        )
        return picture.view(*frames.shape[:-4], *picture.shape[1:])

    def video(self, frames: Tensor, noise: Noise | NoiseMap, *, radius: int = 3) -> Tensor:
        """Merge each of `(..., N, C, H, W)` frames with its neighbours, into the same shape.

        Frame k is the reference of the frames from k - radius to k + radius. At the ends of the
        clip that window is shorter. `noise` is as for `forward`, and serves all frames.

        Examples:
            >>> frames = 0.5 + 0.02 * torch.randn(10, 4, 32, 32)
            >>> HDRPlus().video(frames, noise=(0.0, 0.02**2), radius=2).shape
            torch.Size([10, 4, 32, 32])
        """
        check_frames(frames)
        if isinstance(radius, bool) or not isinstance(radius, Integral) or radius < 0:
            raise ArgumentError(f"radius must be a whole number of 0 or more, not {radius!r}")
        results = []
        for k in range(frames.shape[-4]):
            first = max(k - radius, 0)
            results.append(self(frames[..., first : k + radius + 1, :, :, :], noise, k - first))
        return torch.stack(results, -4)

    def _resolving_parameters(self) -> list[nn.Parameter]:
        """Make the numbers of `super_resolve` trainable, and any network of its own, and give them.

        Until this call they are no parameters of the model, since `forward` gives them no gradient.
        """
        if self.resolving is None:
            self.resolving = ResolvingFactors().to(self.tau)
        polisher = None if self.network is None else self.network.polisher
        return [x for part in (self.resolving, polisher) if part for x in as_parameters(part)]

    def _check(
        self,
        frames: Tensor,
        noise: Noise | NoiseMap,
        reference: int | Tensor,
        motion: Tensor | None,
        bracket: Bracket | None,
        mask: Tensor | None,
        tau: float | Tensor | None,
        s: float | Tensor | None,
    ) -> tuple[MergeInputs, FrameOrder]:
        check_frames(frames)
        frames, order = working_precision(frames), frame_order(frames, reference, mask)
        if motion is None:
            motion = self.align(frames, reference)
            if not self.alignment.subpixel:
                motion = motion.long()
        inputs = check_inputs(
            frames,
            motion,
            noise,
            order,
            tau=self._factor("tau", tau, frames),
            s=self._factor("s", s, frames),
            slopes=self.slopes,
            bracket=bracket,
            tile=self.alignment.tiles[0],
        )
        if self.noise_exponents is None:
            return inputs, order
        log_level = noise_level(inputs.shot, inputs.read).log()
        a, b = self.noise_exponents
        return inputs._replace(
            tau=(inputs.tau * (a * log_level).exp()).clamp(max=HUGE),
            s=(inputs.s * (b * log_level).exp()).clamp(max=HUGE),
        ), order

    def _factor(self, name: str, given: float | Tensor | None, frames: Tensor) -> Tensor:
        own = self.factors[name]
        if given is None:
            return own()
        check_map_intent(name, given, frames)
        # DistributedDataParallel wants a gradient for every parameter, if only 0.
        return non_negative(name, given, frames) + 0 * next(own.parameters()).to(frames)

    def _calibrate(self, inputs: MergeInputs) -> Calibration | None:
        if self.adaptive is None:
            return None
        warn_of_packing(inputs.frames, inputs.present, self.network is not None)
        with without_autocast(inputs.frames):
            return calibration_of(inputs, self.adaptive.like(inputs.frames), self.backend)

    def _merge(
        self, inputs: MergeInputs, calibration: Calibration | None, details: bool = False
    ) -> Merged:
        if self.adaptive is None or calibration is None:
            return paper_merge(inputs, self.backend, details)
        inputs, offsets = calibration.applied_to(inputs), calibration.offsets
        numbers = self.adaptive.like(inputs.frames)
        with without_autocast(inputs.frames):
            if self.network is None:
                merged = adaptive_merge(inputs, numbers, offsets, self.backend, details)
            else:
                merged = deep_merge(inputs, numbers, offsets, self.network, self.backend, details)
        return merged._replace(correction=calibration.correction)

    def _resolve(
        self, inputs: MergeInputs, calibration: Calibration | None, merged: Tensor, layout: Layout
    ) -> Tensor:
        inputs = inputs if calibration is None else calibration.applied_to(inputs)
        polisher = None if self.network is None else self.network.polisher
        with without_autocast(inputs.frames):
            return resolve(inputs, merged, layout, self.resolving, self.backend, polisher)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases' pickles lack these modules."""
        absent = {name: None for name in ("network", "resolving") if name not in state["_modules"]}
        super().__setstate__(absent | state)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *others: Any) -> None:
        """Take on the steps that the state was trained with, so that it keeps its results."""
        if self.adaptive is not None and f"{prefix}adaptive.blend" in state:
            stored = [name for name in OPTIONAL if f"{prefix}adaptive.{name}" in state]
            # A state holds no alignment, but one with none of these is older than `follow_camera`.
            if bool(stored) != any(name in self.adaptive.numbers() for name in OPTIONAL):
                self.alignment = replace(self.alignment, follow_camera=bool(stored))
            self.adaptive.hold_optional(stored)
        if not any(key.startswith(f"{prefix}resolving.") for key in state):
            own = {} if self.resolving is None else self.resolving.state_dict()
            state.update({f"{prefix}resolving.{name}": value for name, value in own.items()})
        elif self.resolving is None:
            self.resolving = ResolvingFactors().to(self.tau)
        super()._load_from_state_dict(state, prefix, *others)

    @classmethod
    def from_preset(cls, preset: str | os.PathLike[str], backend: str = "auto") -> "HDRPlus":
        """Load "paper", "tuned", "adaptive", "deep", or a file that `save_preset` wrote."""
        stored = read_preset(preset)
        try:
            model = cls(
                stored.tau,
                stored.s,
                stored.slopes,
                noise_exponents=stored.noise_exponents,
                alignment=stored.alignment,
            )
            if stored.adaptive is not None:
                model.adaptive = AdaptiveFactors(stored.adaptive)
            if stored.network is not None:
                model.network = Network.from_weights(stored.network)
            if stored.resolving is not None:
                model.resolving = ResolvingFactors(stored.resolving)
        except ArgumentError as error:
            raise ReadError(f"{preset}: {error}") from None
        model.backend = check_backend(backend)
        return model

    def save_preset(
        self,
        path: str | os.PathLike[str],
        *,
        finisher: "Finisher | None" = None,
        notes: Mapping[str, Any] | None = None,
    ) -> None:
        """Write the model as a versioned JSON file, with a finisher's look and any notes."""
        exponents, adaptive = self.noise_exponents, self.adaptive
        preset = Preset(
            tau=_decimals(self.tau)[0],
            s=_decimals(self.s)[0],
            slopes=_decimals(self.slopes),
            noise_exponents=None if exponents is None else _decimals(exponents),
            alignment=self.alignment,
            adaptive=None
            if adaptive is None
            else {k: _decimals(v) for k, v in adaptive.numbers().items()},
            resolving=None if self.resolving is None else self.resolving.stored(),
            finish=None if finisher is None else finisher.settings(),
            notes=None if notes is None else dict(notes),
            network=None if self.network is None else self.network.state_dict(),
        )
        write_preset(path, preset)


def _decimals(factor: Tensor) -> list[float]:
    """The shortest numbers that read back as the same values: 0.1, not 0.10000000149."""
    return [float(str(value)) for value in working_precision(factor).numpy(force=True).flat]


def _checked_factor(name: str, value: object) -> Tensor:
    factor = non_negative(name, value, torch.empty((), device="cpu")).detach()
    if name == "slopes":
        if factor.dim() != 1 or not factor.isfinite().all():
            raise ArgumentError(f"slopes must be a list of finite numbers, not {value!r}")
    elif factor.dim() != 0:
        raise ArgumentError(
            f"{name} must be one number; `{_GRADIENT_CALLS[name]}` takes one for each tile"
        )
    if not (factor >= 0).all():
        raise ArgumentError(f"{name} must be 0 or more, not {factor.tolist()}")
    return factor


def _exponents(values: Sequence[float]) -> nn.Parameter:
    if len(values) != 2 or not all(math.isfinite(value) for value in values):
        raise ArgumentError(f"noise_exponents must be two finite numbers, not {values!r}")
    return nn.Parameter(torch.tensor([float(value) for value in values]))
