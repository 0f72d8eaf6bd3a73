"""The noise of the bursts that `deep` is trained on, with the faults that real sensors have."""

import math
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F

import torch_hdrplus as hp
from experiments.training.sources import Darks
from torch_hdrplus.learning.synthesis.camera import add_noise
from torch_hdrplus.learning.synthesis.seeds import draw_seed, log_uniform


class Shot(NamedTuple):
    frames: torch.Tensor
    truth: torch.Tensor
    noise: torch.Tensor
    bracket: hp.Bracket | None


def expose(
    clean: torch.Tensor,
    finished: bool,
    darks: list[Darks],
    rng: np.random.Generator,
    draw: int,
    cleaner: bool = False,
) -> Shot:
    """Noisy frames of `(N, C, H, W)` light, and a noise model that may be off by a factor of two.

    The truth is what infinitely many frames would average to. So where noise is clipped, the
    network learns to keep the mean as it is, and never to guess at another.

    Args:
        draw: Another one changes the noise, and nothing else.
        cleaner: The sensor is a large one.
    """
    chance = np.random.default_rng([draw_seed(rng), draw])
    generator = torch.Generator().manual_seed(draw_seed(chance))
    shot, read = _noise_law(finished, clean.shape[1], rng)
    if cleaner:
        shot, read = log_uniform(rng, 1e-5, 1e-3), log_uniform(rng, 1e-9, 1e-6)
    times = torch.ones(len(clean))
    if bracketed := not finished and rng.random() < 0.07:
        times[1:] = 2.0 ** torch.from_numpy(rng.integers(-2, rng.integers(1, 8), len(clean) - 1))
    light = clean * times[:, None, None, None]
    deviation = (shot * light + read).sqrt()
    clipped = not bracketed and rng.random() < (0.6 if finished else 0.2)
    if real := bool(darks) and not (finished or clipped) and rng.random() < 0.35:
        sensor = darks[rng.integers(len(darks))]
        frames = add_noise(light, (shot, 0.0), chance)
        frames += math.sqrt(read) * _real_read_noise(sensor, clean.shape, rng, chance)
    elif clipped or finished or rng.random() < 0.4:
        grain = torch.randn(clean.shape, generator=generator)
        if finished and rng.random() < 0.3:
            grain = _correlated(grain, rng)
        frames = light + deviation * grain
    else:
        frames = add_noise(light, (shot, read), chance)
    frames += math.sqrt(read) * _read_faults(clean.shape, finished or real, generator, rng)
    if rng.random() < 0.4:
        step = deviation[0].mean().item() * log_uniform(rng, 0.1, 1)
        frames = (frames / step + (offset := rng.random())).round().sub(offset) * step

    truth = clean[0]
    if clipped:
        frames, truth = frames.clamp(min=0), _mean_above(truth, deviation[0])
    if bracketed or rng.random() < 0.8:
        frames, truth = frames.clamp(max=1), truth - _mean_above(clean[0] - 1, deviation[0])
    noise = torch.tensor([shot, read]).repeat(clean.shape[1], 1)
    if rng.random() < 0.35:
        noise *= log_uniform(rng, 0.5, 2) * torch.tensor([1, log_uniform(rng, 0.5, 2)])
    bracket = hp.Bracket(1 / times, 1 / times, 1 / times**2) if bracketed else None
    return Shot(frames / times[:, None, None, None], truth, noise, bracket)


def _noise_law(finished: bool, planes: int, rng: np.random.Generator) -> tuple[float, float]:
    if finished:
        return 0.0, (log_uniform(rng, 3, 55) / 255) ** 2
    if rng.random() < (0.05 if planes == 4 else 0.3):
        # As in the KPN benchmark, up to its gain of 8.
        strength = rng.random()
        return 10 ** (-3 + 1.6 * strength), 10 ** (2 * (-2.4 + 1.4 * strength + rng.normal() / 8))
    # ISO 50 to 25600. Clean frames have little to gain, so fewer are drawn.
    gain = 0.5 * 512 ** (rng.random() ** 0.75)
    return 3.24e-4 * gain * log_uniform(rng, 0.2, 1), log_uniform(rng, 2e-9, 2e-6) * gain**2


def _real_read_noise(
    sensor: Darks, shape: torch.Size, rng: np.random.Generator, chance: np.random.Generator
) -> torch.Tensor:
    """Of variance 1, with the sensor's rows and tails, and on top of that its fixed pattern."""
    count, planes, height, width = shape
    step, layers = (2, 1) if planes == 4 else (1, planes)

    def cut(image: np.ndarray, source: np.random.Generator) -> np.ndarray:
        rows, columns = (
            (source.integers(whole) + np.arange(step * side)) % whole
            for whole, side in zip(image.shape, (height, width), strict=True)
        )
        return image[np.ix_(rows, columns)]

    picks = chance.integers(len(sensor.noise), size=count * layers)
    noise = np.stack([cut(sensor.noise[pick], chance) for pick in picks])
    # An 8-bit sensor's noise has only a few values, so some Gaussian noise joins it.
    noise = 0.9 * noise + math.sqrt(1 - 0.9**2) * chance.standard_normal(noise.shape, np.float32)
    pattern = rng.uniform(0, 1.5) * np.stack([cut(sensor.pattern, rng) for _ in range(layers)])
    total = torch.from_numpy(noise.reshape(count, *pattern.shape) + pattern).float()
    return F.pixel_unshuffle(total, step)


def _read_faults(
    shape: torch.Size, finished: bool, generator: torch.Generator, rng: np.random.Generator
) -> torch.Tensor:
    """Heavy tails and row noise, in units of the read noise."""
    faults = torch.zeros(shape)
    if not finished and rng.random() < 0.3:
        rare = torch.rand(shape, generator=generator) < log_uniform(rng, 0.001, 0.02)
        faults[rare] = rng.uniform(2, 5) * torch.randn(int(rare.sum()), generator=generator)
    if not finished and rng.random() < 0.3:
        count, planes, height, _ = shape
        # Each row of a mosaic holds two planes.
        kinds = 2 if planes == 4 else 1
        rows = torch.randn(count, kinds, height, 1, generator=generator)
        faults += log_uniform(rng, 0.05, 0.35) * rows.repeat_interleave(planes // kinds, 1)
    return faults


def _correlated(grain: torch.Tensor, rng: np.random.Generator) -> torch.Tensor:
    """Noise as demosaicking and compression leave it: smooth, and much the same in all planes."""
    side = rng.uniform(0.1, 0.6)
    taps = torch.tensor([side, 1, side])
    grain = torch.lerp(grain, grain.mean(1, keepdim=True), rng.uniform(0, 0.85))
    smooth = F.conv2d(grain.flatten(0, 1)[:, None], torch.outer(taps, taps)[None, None], padding=1)
    return smooth.view_as(grain) / smooth.std()


def _mean_above(level: torch.Tensor, deviation: torch.Tensor) -> torch.Tensor:
    """The mean of max(x, 0) for a Gaussian x."""
    z = level / deviation
    return level * torch.special.ndtr(z) + deviation * (-z * z / 2).exp() / math.sqrt(2 * math.pi)
