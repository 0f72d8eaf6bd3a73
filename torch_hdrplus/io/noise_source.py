"""The best that is known of a burst's noise: its profile, an estimate, its ISO, or a default."""

from pathlib import Path

import torch
from torch import Tensor

from torch_hdrplus.core.burst import Bracket, Metadata
from torch_hdrplus.core.errors import warn
from torch_hdrplus.io.metadata.origin import origin_of
from torch_hdrplus.sensor.noise.estimation import estimate_file_noise
from torch_hdrplus.sensor.noise.model import as_noise, noise_from_iso

_DEFAULT_ISO = 100
# The frames of a bracket that are exposed like the reference have to be copied, so few are.
_COPIED_FRAMES = 4
_ADVICE = "give the noise, with --noise, if the result is too grainy or too smooth"
# The adaptive merge measures the noise of most finished pictures itself, whatever is given.
_FINISHED_ADVICE = "if the result is too grainy or too smooth, change --tau, --spatial or --noise"


def best_noise(
    frames: Tensor, reference: int, bracket: Bracket | None, metadata: Metadata, path: Path
) -> tuple[Tensor, str]:
    """`(C, 2)` noise of the reference, and the name of its source."""
    if metadata.noise is not None:
        return metadata.noise, "profile"
    if bracket is not None:
        alike = torch.stack([each == each[reference] for each in bracket]).all(0)
        indices = sorted(alike.nonzero().flatten().tolist(), key=lambda at: abs(at - reference))
        frames, reference = frames[indices[:_COPIED_FRAMES]], 0
    estimate, reliable = estimate_file_noise(frames, reference, metadata)
    if estimate is not None and reliable:
        return estimate, "estimated"
    iso = origin_of(metadata).shot.exposure.iso
    guess = as_noise(noise_from_iso(iso or _DEFAULT_ISO), frames).clone()
    if estimate is not None:
        # A rough estimate errs high, so one well below the guess shows a large sensor. And a
        # finished picture has been denoised and brightened, so its ISO says little.
        large_sensor = len(frames) > 1 and 0.01 < _variance(estimate) / _variance(guess) < 0.5
        if not iso or metadata.developed or large_sensor:
            advice = _FINISHED_ADVICE if metadata.developed else _ADVICE
            warn(
                f"{path} has no noise profile, and the estimate from its pixels is rough; {advice}"
            )
            return estimate, "estimated"
    if not iso:
        warn(f"{path} has no noise profile or ISO, so ISO {_DEFAULT_ISO} is assumed; {_ADVICE}")
    return guess, "iso" if iso else "default"


def _variance(noise: Tensor) -> float:
    """At a middle tone."""
    return float((0.1 * noise[:, 0] + noise[:, 1]).mean())
