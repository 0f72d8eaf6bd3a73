"""What two frames that are three stops longer add to two short ones, on a still scene.

    python -m experiments.benchmarks.brackets

Each figure is the standard deviation of the merge's error, in thousandths of white.
"""

import tempfile
from pathlib import Path

import torch

import torch_hdrplus as hp
from experiments.common import command_line, print_header, print_row
from tests.support.camera import expose, scene, write_camera_file

NOISE = (1e-3, 1e-5)
BURSTS = {"2 short": (1, 1), "2 short and 2 long": (1, 1, 8, 8)}
PRESETS = ("paper", "adaptive")


def shoot(gains: tuple[int, ...], noise: tuple[float, float]) -> hp.Burst:
    with tempfile.TemporaryDirectory() as folder:
        for index, gain in enumerate(gains):
            pixels = expose(gain * scene(), noise=noise, seed=index)
            exif = {"ExposureTime": gain / 100, "ISO": 100}
            write_camera_file(Path(folder, f"{index}.dng"), pixels, exif=exif)
        return hp.read_burst(folder, noise=NOISE, reference=0)


@torch.no_grad()
def main() -> None:
    command_line(__doc__).parse_args()
    truth = shoot((1,), (0, 0)).frames[0]
    areas = {"shadows": truth < 0.03, "highlights": truth > 0.2}
    print_header("Frames", *(f"`{preset}`, {area}" for preset in PRESETS for area in areas))
    for name, gains in BURSTS.items():
        burst, cells = shoot(gains, NOISE), []
        for preset in PRESETS:
            model = hp.HDRPlus.from_preset(preset)
            error = model(burst.frames, burst.noise, bracket=burst.bracket) - truth
            cells += [1000 * error[area].std().item() for area in areas.values()]
        print_row(name, *cells)


if __name__ == "__main__":
    main()
