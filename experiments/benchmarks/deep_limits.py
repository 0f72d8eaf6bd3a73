"""The deep merge beside the adaptive one, on bursts that are unlike those it was trained on.

python -m experiments.benchmarks.deep_limits [PRESET]
"""

import tempfile
import warnings
from pathlib import Path

import torch

import torch_hdrplus as hp
from experiments.benchmarks import hard_scenes, noise_maps
from experiments.benchmarks.hard_scenes import ISOS, shoot
from experiments.benchmarks.quality import psnr
from experiments.common import command_line, print_header, print_row
from tests.support.bursts import noisy
from tests.support.hard_scenes import phone_noise, write_jpeg_burst
from torch_hdrplus.core.srgb import encode_srgb
from torch_hdrplus.learning import synthetic_burst


def told(factor):
    def measure(model, iso):
        frames, noise, truth = shoot(iso, iso + 4)
        return psnr(model(frames, factor * noise), truth)

    return measure


def hot_pixels(model, iso):
    frames, noise, truth = shoot(iso, iso + 4)
    hot = torch.rand(truth.shape, generator=torch.Generator().manual_seed(iso)) < 1 / 5000
    return psnr(model(frames.masked_fill(hot, 1), noise), truth)


def green_light(model, iso):
    clean = synthetic_burst(size=(384, 384), noise=(0.0, 0.0), seed=iso + 5).burst.frames
    clean, noise = clean * torch.tensor([0, 0.1, 0.1, 0])[:, None, None], phone_noise(iso)
    return psnr(model(noisy(clean, noise), noise), clean[0])


def jpegs(model, iso):
    with tempfile.TemporaryDirectory() as folder:
        truth = write_jpeg_burst(Path(folder), iso, 90, seed=iso + 3, side=384)
        burst = hp.read_burst(folder, reference=0)
    return psnr(encode_srgb(model(burst.frames, burst.noise).clamp(0, 1)), encode_srgb(truth))


def variance(model, iso):
    kind = noise_maps.Kind(iso=iso)
    return noise_maps.variance_ratios([model], kind, noise_maps.SCENES[0]).median().item()


PSNR_ROWS = {
    "Ordinary burst": told(1),
    "Noise model 10x too high": told(10),
    "Noise model 10x too low": told(0.1),
    "Hot pixels, not repaired": hot_pixels,
    "Dim, pure green light": green_light,
    "JPEGs, scored in sRGB": jpegs,
}
# The scripts `hard_scenes` and `noise_maps` measure these for `adaptive`.
DEEP_ONLY_ROWS = {
    "Shadows beside glints: gain over a plain mean, dB": hard_scenes.glints,
    "Drifting faint stars: share of their light kept": hard_scenes.stars,
    "`Details.variance` divided by the true variance": variance,
}


@torch.no_grad()
def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("preset", nargs="?", default="deep")
    preset = parser.parse_args().preset
    models = {name: hp.HDRPlus.from_preset(name) for name in ("adaptive", preset)}
    warnings.filterwarnings("ignore", ".*has no noise profile")
    print_header("Burst", "Preset", *(f"PSNR at ISO {iso}" for iso in ISOS))
    for burst, measure in PSNR_ROWS.items():
        for name, model in models.items():
            print_row(burst, f"`{name}`", *(measure(model, iso) for iso in ISOS))
    print()
    print_header(f"Measure for `{preset}`", *(f"ISO {iso}" for iso in ISOS))
    for title, measure in DEEP_ONLY_ROWS.items():
        print_row(title, *(measure(models[preset], iso) for iso in ISOS))


if __name__ == "__main__":
    main()
