"""How close `estimate_noise` comes to the true curve, and whether it knows when it does not.

    python -m experiments.benchmarks.noise_estimation [--seeds 2] [--verbose]

The error of a burst is the largest relative error of the variance, over its planes and over the
levels between the 2nd and the 98th percentile of its scene. The real bursts are measured too,
if they are there; see docs/data.md.
"""

import itertools
import statistics

import skimage.data
import torch

import torch_hdrplus as hp
from experiments.common import command_line, optional_data, print_header, print_row
from torch_hdrplus.core.srgb import decode_srgb
from torch_hdrplus.learning import synthetic_burst
from torch_hdrplus.learning.synthesis.scenes import procedural_scene

SIZE = (512, 640)
# (shot, read), then the black and white levels that the frames are rounded and clipped to.
CAMERAS = {
    "large sensor, ISO 100": ((2e-5, 1e-8), 512, 16383),
    "large sensor, ISO 3200": ((6e-4, 1e-6), 512, 16383),
    "phone, ISO 100": ((3.24e-4, 5.4e-7), 64, 1023),
    "phone, ISO 800": ((2.6e-3, 3.5e-5), 64, 1023),
    "phone, ISO 6400": ((2.07e-2, 2.2e-3), 64, 1023),
    "ISO 1600, clipped at black": ((5.2e-3, 1.4e-4), 0, 4095),
}
PHOTOGRAPHS = ["rocket", "camera", "hubble_deep_field", "immunohistochemistry", "coins", "moon"]
TEXTURES = ["grass", "gravel", "brick"]


def photograph(name):
    pixels = torch.from_numpy(getattr(skimage.data, name)()) / 255
    return decode_srgb(pixels[None] if pixels.ndim == 2 else pixels.permute(2, 0, 1))


def shoot(scene, camera, seed, **settings):
    """The frames, the clean reference, and the true curve with the noise of rounding."""
    (shot, read), black, white = CAMERAS[camera]
    example = synthetic_burst(scene, size=SIZE, noise=(shot, read), seed=seed, **settings)
    steps = white - black
    frames = ((example.burst.frames * steps).round() / steps).clamp(-black / steps, 1)
    return frames, example.target, (shot, read + 1 / (12 * steps**2))


def curve_error(noise, truth, target):
    levels = target.flatten()[::7].quantile(torch.linspace(0.02, 0.98, 25))
    ratio = (noise[:, :1] * levels + noise[:, 1:]) / (truth[0] * levels + truth[1])
    return (ratio - 1).flatten()[(ratio - 1).abs().argmax()].item()


def trials(seeds):
    scenes = {name: photograph(name) for name in PHOTOGRAPHS + TEXTURES}
    scenes |= {f"procedural {seed}": procedural_scene(560, 700, seed) for seed in (10, 11, 12)}
    counts = itertools.cycle([2, 8, 3, 2, 4])
    layouts = itertools.cycle(["bayer", "bayer", "grey", "bayer", "rgb", "bayer", "bayer"])
    exposures = itertools.cycle([0.4, 0.1, 1.5, 0.4])
    cases = itertools.product(range(seeds), scenes, CAMERAS)
    for seed, (_, name, camera) in enumerate(cases, 1000):
        settings = {"frames": next(counts), "layout": next(layouts), "exposure": next(exposures)}
        yield name, camera, settings, shoot(scenes[name], camera, seed, objects=2, **settings)


def summarise(label, results):
    errors = [abs(error) for error, _ in results]
    trusted = [abs(error) for error, reliable in results if reliable]
    print_row(
        label,
        len(errors),
        f"{statistics.median(errors):.1%}",
        sum(error <= 0.2 for error in errors),
        len(trusted),
        f"{max(trusted, default=float('nan')):.1%}",
    )


def measure_synthetic(seeds, verbose):
    groups = {label: [] for label in [*CAMERAS, "texture everywhere", "N = 2", "all", "one frame"]}
    for name, camera, settings, (frames, target, truth) in trials(seeds):
        single = hp.estimate_noise(frames[:1])
        noise, reliable = hp.estimate_noise(frames)
        error = curve_error(noise, truth, target)
        labels = [camera, "all"]
        labels += ["texture everywhere"] * (name in TEXTURES) + ["N = 2"] * (len(frames) == 2)
        for label in labels:
            groups[label].append((error, bool(reliable)))
        groups["one frame"].append((curve_error(single.noise, truth, target), single.reliable))
        if verbose:
            print(f"{error:+8.1%} reliable={bool(reliable)} {name}; {camera}; {settings}")
    print_header(
        "Bursts", "Count", "Median error", "Within 20%", "Called reliable", "Worst of those"
    )
    for label, results in groups.items():
        summarise(label, results)


def measure_static(folder):
    burst = hp.read_burst(folder)
    values = burst.frames.flatten()[: 10**6].unique()
    step = values.diff().median().item()
    noise, reliable = hp.estimate_noise(burst.frames)
    mean = burst.frames.mean((0, 2, 3))
    estimated = (noise[:, 0] * mean + noise[:, 1]).mean().sqrt().item() / step
    direct = burst.frames.var(0).mean().sqrt().item() / step
    verdict = "reliable" if reliable else "rough"
    print(f"static: {estimated:.2f} DN estimated ({verdict}), {direct:.2f} DN over time")


def measure_crops(folder):
    """Every crop on a grid, against the file's profile, at the levels that the crop shows."""
    burst = hp.read_burst(folder)
    balance = torch.tensor([1, 2.36, 1.29, 1])[:, None]
    print_header("Crops of 256 px", "Count", "Lowest ratio", "Highest ratio")
    for label, gains in (("Raw", balance**0), ("White-balanced", balance)):
        frames = (burst.frames * gains[..., None]).clamp(max=1)
        crops = frames.unfold(2, 128, 62).unfold(3, 128, 62).permute(2, 3, 0, 1, 4, 5).flatten(0, 1)
        found, truth = hp.estimate_noise(crops).noise, burst.noise * torch.cat([gains, gains**2], 1)
        smooth = torch.nn.functional.avg_pool2d(crops[:, 0], 4).flatten(2)
        shares = torch.tensor([0.1, 0.5, 0.9])
        levels = smooth.masked_fill(smooth > 0.9, torch.nan).nanquantile(shares, 2)
        ratio = (found[..., 0] * levels + found[..., 1]) / (truth[:, 0] * levels + truth[:, 1])
        print_row(label, len(crops), f"{ratio.min():.2f}", f"{ratio.max():.2f}")


def main():
    parser = command_line(__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--verbose", action="store_true", help="print every burst")
    options = parser.parse_args()
    with torch.inference_mode():
        measure_synthetic(options.seeds, options.verbose)
        if static := optional_data("static"):
            measure_static(static)
        if window := optional_data("window"):
            measure_crops(window)


if __name__ == "__main__":
    main()
