"""Turns the published crops of the window burst back into raw frames. See docs/data.md.

    python -m experiments.window_burst mosaic-to-mosaic/data/hdrplus/1 $HDRPLUS_TEST_DATA/window

The crops are mosaics that were white-balanced and gamma-encoded. Undoing both gives whole sensor
numbers again, except where the crops clipped: below black, red above 470 and blue above 809.
"""

from pathlib import Path

import numpy as np
import tifffile

from experiments.common import command_line
from torch_hdrplus.io.metadata.tags import Tag

FRAMES, BLACK, WHITE = 9, 64, 1023
# In ten thousandths. The neutral undoes the gains that the crops show. The matrix is a generic
# one, and the noise is a rough fit: the camera's own tags were not published with the crops.
NEUTRAL = (4231, 10000, 7764)
COLOUR_MATRIX = (7200, -1700, -900, -5000, 13000, 2200, -1200, 2700, 5500)
NOISE_PROFILE = (0.0006256517205422314, 2.5008671485004037e-06)
GRBG = np.array([[1, 0], [2, 1]])


def sensor_numbers(encoded: np.ndarray) -> np.ndarray:
    x = encoded / 65535
    linear = np.where(x < 0.081243, x / 4.5, ((x + 0.099297) / 1.099297) ** (1 / 0.45))  # BT.709
    neutral = np.tile(np.divide(NEUTRAL, 10000)[GRBG], np.floor_divide(x.shape, 2))
    return np.rint(BLACK + (WHITE - BLACK) * linear * neutral).astype(np.uint16)


def write_frame(path: Path, mosaic: np.ndarray) -> None:
    def fractions(numerators: tuple[int, ...]) -> list[int]:
        return [part for numerator in numerators for part in (numerator, 10000)]

    tags = [
        (Tag.Make, "s", 0, "Test"),
        (Tag.Model, "s", 0, "Burst"),
        (Tag.UniqueCameraModel, "s", 0, "Test Burst"),
        (Tag.DNGVersion, "B", 4, (1, 4, 0, 0)),
        (Tag.CFARepeatPatternDim, "H", 2, GRBG.shape),
        (Tag.CFAPattern, "B", 4, GRBG.ravel().tolist()),
        (Tag.BlackLevel, "I", 1, BLACK),
        (Tag.WhiteLevel, "I", 1, WHITE),
        (Tag.ColorMatrix1, "2i", 9, fractions(COLOUR_MATRIX)),
        (Tag.CalibrationIlluminant1, "H", 1, 21),  # D65
        (Tag.AsShotNeutral, "2I", 3, fractions(NEUTRAL)),
        (Tag.NoiseProfile, "d", 2, NOISE_PROFILE),
    ]
    tifffile.imwrite(path, mosaic, photometric="cfa", metadata=None, extratags=tags)


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("crops", type=Path, help="the folder of 0.tiff to 8.tiff")
    parser.add_argument("output", type=Path)
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    for index in range(FRAMES):
        mosaic = sensor_numbers(tifffile.imread(options.crops / f"{index}.tiff"))
        write_frame(options.output / f"payload_N{index:03}.dng", mosaic)


if __name__ == "__main__":
    main()
