"""The finishing against known answers: a colour chart, and OpenCV's exposure fusion.

python -m experiments.benchmarks.colour_accuracy
"""

import skimage.data
import torch

from experiments.common import command_line
from tests.support.colour_chart import SENSORS, chart_errors, fusion_difference
from torch_hdrplus.core.srgb import decode_srgb


def main() -> None:
    command_line(__doc__).parse_args()
    for sensor in SENSORS:
        errors = chart_errors(sensor)
        print(f"Chart, {sensor}: ΔE mean {errors.mean():.2f}, worst {errors.max():.2f}")
    for name in ("camera", "rocket", "coins"):
        pixels = torch.from_numpy(getattr(skimage.data, name)()) / 255
        grey = decode_srgb(pixels if pixels.ndim == 2 else pixels.mean(-1))
        print(f"Fusion, {name}: largest difference from OpenCV {fusion_difference(grey, 8):.1e}")


if __name__ == "__main__":
    main()
