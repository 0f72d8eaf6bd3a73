"""The adaptive merge on a tripod, stars, glints and JPEGs, with and without its steps for them.

python -m experiments.benchmarks.hard_scenes
"""

import math
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import torch
from torch.nn.functional import max_pool2d

import torch_hdrplus as hp
from experiments.benchmarks.quality import psnr
from experiments.common import command_line, print_header, print_row
from tests.support import hard_scenes
from torch_hdrplus.core.srgb import encode_srgb
from torch_hdrplus.learning import synthetic_burst

ISOS = (200, 800, 3200, 12800)


def shoot(iso, seed, **settings):
    example = synthetic_burst(
        size=(384, 384), noise=hard_scenes.phone_noise(iso), seed=seed, **settings
    )
    return example.burst.frames, example.burst.noise, example.target


def tripod(model, iso):
    frames, noise, truth = shoot(iso, iso + 1, shake=0, roll=0, parallax=0, objects=0)
    motion = model.align(frames)
    found, still = (psnr(model(frames, noise, motion=m), truth) for m in (motion, 0 * motion))
    return found - still


def handheld(model, iso):
    frames, noise, truth = shoot(iso, iso + 2, objects=2, parallax=1)
    alone = hp.align(frames, settings=replace(model.alignment, follow_camera=False))
    return psnr(model(frames, noise), truth) - psnr(model(frames, noise, motion=alone), truth)


def stars(model, iso):
    frames, noise, rest, faint = hard_scenes.night_sky(iso, (-1.3, 2.7), side=512)
    return hard_scenes.kept_light(model(frames, noise), rest, faint)


def glints(model, iso):
    frames, noise, truth = hard_scenes.glints_in_shadow(iso)
    lit = (truth[1] > 1.05 * truth[1].min()).float()[None]
    beside = (max_pool2d(lit, 11, 1, 5) > max_pool2d(lit, 3, 1, 1))[0]
    merged, mean = (
        psnr(x[:, beside], truth[:, beside]) for x in (model(frames, noise), frames.mean(0))
    )
    return merged - mean


def jpegs(model, iso):
    with tempfile.TemporaryDirectory() as folder:
        truth = hard_scenes.write_jpeg_burst(Path(folder), iso, 90, seed=iso + 3, side=384)
        burst = hp.read_burst(folder, reference=0)
    default, trusting = (
        psnr(encode_srgb(model(burst.frames, burst.noise, tau=tau).clamp(0, 1)), encode_srgb(truth))
        for tau in (None, math.inf)
    )
    return default - trusting


ROWS = {
    "Tripod: dB over zero motion": tripod,
    "Handheld: dB from following the camera": handheld,
    "Drifting faint stars: share of their light": stars,
    "Shadows beside glints: dB over a plain mean": glints,
    "JPEGs of a still scene: dB in sRGB over τ = ∞": jpegs,
}


@torch.no_grad()
def main() -> None:
    command_line(__doc__).parse_args()
    warnings.filterwarnings("ignore", ".*has no noise profile")
    full, plain = (hp.HDRPlus.from_preset("adaptive") for _ in range(2))
    plain.alignment = replace(plain.alignment, follow_camera=False)
    plain.adaptive.hold_optional([])
    print_header("Measure", "Steps", *(f"ISO {iso}" for iso in ISOS))
    for name, measure in ROWS.items():
        for steps, model in (("Off", plain), ("On", full)):
            print_row(name, steps, *(f"{measure(model, iso):.2f}" for iso in ISOS))


if __name__ == "__main__":
    main()
