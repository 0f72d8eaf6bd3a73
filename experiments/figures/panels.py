"""Labelled panels, laid out pixel for pixel."""

from pathlib import Path

import cv2
import numpy as np
import torch

from experiments.common import command_line


def output_folder(description: str | None) -> Path:
    """Reads the command line of a script that takes nothing else."""
    parser = command_line(description)
    parser.add_argument("-o", "--output", type=Path, default=Path("docs/images"), metavar="FOLDER")
    folder = parser.parse_args().output
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def panel(picture: torch.Tensor, label: str) -> np.ndarray:
    """A `(3, rows, columns)` sRGB picture in a white frame, as OpenCV's BGR."""
    pixels = (picture * 255).round().byte().permute(1, 2, 0).flip(2).numpy()
    framed = cv2.copyMakeBorder(pixels, 24, 2, 2, 2, cv2.BORDER_CONSTANT, value=(255,) * 3)
    return cv2.putText(framed, label, (4, 17), 0, 0.5, (0, 0, 0), 1, cv2.LINE_AA)


def write_sheet(path: Path, sheet: np.ndarray, quality: int = 90) -> None:
    """With full chroma, so that the JPEG hides no colour noise."""
    full_chroma = [cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444]
    cv2.imwrite(str(path), sheet, [cv2.IMWRITE_JPEG_QUALITY, quality, *full_chroma])
