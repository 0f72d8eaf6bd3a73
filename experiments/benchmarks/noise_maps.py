"""How true the map of noise that comes out of a merge is, and what one that goes in gains.

    python -m experiments.benchmarks.noise_maps

The first table is the median over pixels of `Details.variance`, from one draw of the noise, over
the variance of the merges of many draws. Each draw is aligned anew.
The second is the PSNR that a `NoiseMap` gains over one variance for the whole frame.
"""

from collections.abc import Callable, Iterator
from functools import partial
from statistics import geometric_mean, mean
from typing import NamedTuple

import torch
from torch import Tensor

import torch_hdrplus as hp
from experiments.common import command_line, print_header, print_row
from torch_hdrplus.learning import psnr, synthetic_burst
from torch_hdrplus.sensor.noise.model import noise_from_iso

PRESETS = ("paper", "tuned", "adaptive")
SCENES = (11, 12, 13)
DRAWS, SIDE = 48, 64
MAP_SIDE = 192


class Kind(NamedTuple):
    """A kind of burst: how it is shot, and what the merge is told beside it."""

    iso: float = 800
    shot: dict | None = None
    factors: dict | None = None
    flat: bool = False
    overstated: float = 1.0


KINDS = {
    "Handheld, 8 frames, ISO 100": Kind(iso=100),
    "ISO 800": Kind(),
    "ISO 6400": Kind(iso=6400),
    "ISO 25600": Kind(iso=25600),
    "ISO 102400": Kind(iso=102400),
    "1 frame": Kind(shot={"frames": 1}),
    "2 frames": Kind(shot={"frames": 2}),
    "16 frames": Kind(shot={"frames": 16}),
    "1 frame, ISO 25600": Kind(iso=25600, shot={"frames": 1}),
    "Grey": Kind(shot={"layout": "grey", "size": (SIDE, SIDE)}),
    "RGB": Kind(shot={"layout": "rgb", "size": (SIDE, SIDE)}),
    "Four fast objects": Kind(shot={"objects": 4, "speed": 20}),
    "Featureless": Kind(flat=True),
    "τ = 5": Kind(factors={"tau": 5.0}),
    "s = 10": Kind(factors={"s": 10.0}),
    "Noise model 2x too high": Kind(overstated=2),
    "Noise model 2x too low": Kind(overstated=0.5),
}


def clean_burst(side: int, seed: int, **shot) -> Tensor:
    shot = {"size": (2 * side, 2 * side)} | shot
    return synthetic_burst(noise=(0.0, 0.0), seed=seed, **shot).burst.frames


def draws(clean: Tensor, variance: Tensor, count: int, seed: int) -> Tensor:
    gaussian = torch.randn(count, *clean.shape, generator=torch.Generator().manual_seed(seed))
    return clean + variance.sqrt() * gaussian


def variance_ratios(models: list[hp.HDRPlus], kind: Kind, seed: int) -> Tensor:
    """For each model, the predicted over the true variance of each pixel."""
    clean = clean_burst(SIDE, seed, **(kind.shot or {}))
    if kind.flat:
        clean = torch.full_like(clean, 0.2)
    shot, read = noise_from_iso(kind.iso)
    bursts = draws(clean, shot * clean + read, DRAWS, seed)
    stated = (shot * kind.overstated, read * kind.overstated)
    ratios = []
    for model in models:
        arguments = kind.factors or {}
        predicted = model.details(bursts[0], stated, **arguments).variance
        ratios.append((predicted / model(bursts, stated, **arguments).var(0)).flatten())
    return torch.stack(ratios)


def noise_maps() -> Iterator[tuple[str, Tensor]]:
    """Each map of the deviation, after its description."""
    y, x = torch.meshgrid(*[torch.linspace(-1, 1, MAP_SIDE)] * 2, indexing="ij")
    yield "0.01 in the centre, 0.07 in the corners", 0.01 * (1 + 3 * (x * x + y * y))
    yield "0.005 to 0.08 from left to right", 0.005 + 0.075 * (x + 1) / 2
    yield "0.01 in one half, 0.1 in the other", torch.where(x < 0, 0.01, 0.1)


def best_scale(score: Callable[[float], float]) -> float:
    """The factor on a variance that scores highest, to a quarter of an octave."""
    coarse = max((2.0**step for step in range(-3, 12)), key=score)
    return max((coarse * 2 ** (step / 4) for step in range(-3, 4)), key=score)


def map_gains(model: hp.HDRPlus, variance: Tensor, seed: int) -> tuple[float, float, float, float]:
    """The map's gain over the mean and the best level, the best scaled map's, and that level."""
    clean = clean_burst(MAP_SIDE, seed)
    frames = draws(clean, variance, 1, seed)[0]
    motion = model.align(frames)

    def score(given: Tensor, scale: float = 1) -> float:
        return psnr(model(frames, hp.NoiseMap(scale * given), motion=motion), clean[0]).item()

    level, with_map = variance.mean(), score(variance)
    scale = best_scale(partial(score, level))
    best, scaled_map = score(level, scale), score(variance, best_scale(partial(score, variance)))
    return with_map - score(level), with_map - best, scaled_map - best, scale


@torch.no_grad()
def main() -> None:
    command_line(__doc__).parse_args()
    models = [hp.HDRPlus.from_preset(preset) for preset in PRESETS]
    print_header("Burst", *(f"`{preset}`" for preset in PRESETS))
    for name, kind in KINDS.items():
        ratios = torch.cat([variance_ratios(models, kind, seed) for seed in SCENES], 1)
        print_row(name, *ratios.median(1).values.tolist())

    print()
    print_header(
        "Deviation",
        "Preset",
        "Over the mean level",
        "Over the best level",
        "Both scaled",
        "Best level",
    )
    for name, deviation in noise_maps():
        for preset, model in zip(PRESETS, models, strict=True):
            *gains, scales = zip(
                *(map_gains(model, deviation**2, seed) for seed in SCENES), strict=True
            )
            cells = (f"{mean(column):+.2f}" for column in gains)
            print_row(name, f"`{preset}`", *cells, f"{geometric_mean(scales):.3g}x")


if __name__ == "__main__":
    main()
