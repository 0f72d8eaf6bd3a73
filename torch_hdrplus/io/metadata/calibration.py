"""Camera colour: from DNG's calibration tags to gains and a matrix, and back.

The model is that of the DNG specification's chapter "Mapping Camera Color Space to CIE XYZ Space".
"""

from typing import NamedTuple

import numpy as np

from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import SHORT, SRATIONAL, Directory, Field

Matrix = tuple[tuple[float, ...], ...]

XYZ_FROM_SRGB = np.array(
    [
        [0.4124564, 0.3575761, 0.1804375],
        [0.2126729, 0.7151522, 0.0721750],
        [0.0193339, 0.1191920, 0.9503041],
    ]
)
D65 = XYZ_FROM_SRGB.sum(1)
D50 = np.array([0.9642, 1.0, 0.8249])
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)
_D65_CODE = 21
# Exif's light sources, in kelvin.
_TEMPERATURES = {
    1: 5500, 2: 4150, 3: 2850, 4: 5500, 9: 5500, 10: 6500, 11: 7500, 12: 6400, 13: 5050, 14: 4150,
    15: 3525, 16: 2925, 17: 2856, 18: 4874, 19: 6774, 20: 5503, 21: 6504, 22: 7504, 23: 5003,
    24: 3200,
}  # fmt: skip
_CALIBRATIONS = (
    (Tag.CalibrationIlluminant1, Tag.ColorMatrix1, Tag.CameraCalibration1),
    (Tag.CalibrationIlluminant2, Tag.ColorMatrix2, Tag.CameraCalibration2),
    (Tag.CalibrationIlluminant3, Tag.ColorMatrix3, Tag.CameraCalibration3),
)


class _Calibration(NamedTuple):
    mired: float
    camera_from_xyz: np.ndarray


def adaptation(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The Bradford transform of XYZ that takes one white to another."""
    return np.linalg.solve(
        _BRADFORD, ((_BRADFORD @ target) / (_BRADFORD @ source))[:, None] * _BRADFORD
    )


def xyz_of(x: float, y: float) -> np.ndarray:
    return np.array([x / y, 1, (1 - x - y) / y])


def as_matrix(array: np.ndarray) -> Matrix:
    return tuple(tuple(row) for row in array.tolist())


def unit_gains(gains: np.ndarray, colours: str) -> tuple[float, ...] | None:
    """White-balance gains with green's at 1, or None if they are not all plausible."""
    if len(gains) < len(colours):
        return None
    gains = gains[: len(colours)]
    if not (np.isfinite(gains).all() and gains.min() > gains.max() / 1000 > 0):
        return None
    return tuple((gains / gains[max(colours.find("G"), 0)]).tolist())


def srgb_from_camera(camera_from_xyz: np.ndarray, white: np.ndarray = D65) -> Matrix | None:
    """The matrix from camera colours balanced for `white` to linear sRGB. It keeps white white."""
    camera_from_srgb = camera_from_xyz @ adaptation(D65, white) @ XYZ_FROM_SRGB
    neutral = camera_from_srgb.sum(1, keepdims=True)
    if not neutral.min() > 1e-6:
        return None
    return as_matrix(np.linalg.pinv(camera_from_srgb / neutral))


def dng_colour(tags: Directory, colours: str) -> tuple[tuple[float, ...] | None, Matrix | None]:
    """The white-balance gains and the colour matrix of a DNG, each None if it has none."""
    count = len(colours)
    if count == 1:
        return (1.0,), None
    calibrations = _calibrations(tags, count)
    neutral = tags.numbers(Tag.AsShotNeutral)
    if colours == "RGB" and len(neutral) == 4 and neutral[1] == neutral[2] != neutral[3] > 0:
        neutral = neutral[[0, 1, 3]]  # Written per Bayer site.
    xy = tags.numbers(Tag.AsShotWhiteXY)
    if not neutral.size and calibrations and len(xy) == 2 and xy.min() > 0 and xy.sum() < 1:
        neutral = _blend(calibrations, xyz_of(*xy)) @ xyz_of(*xy)
    gains = unit_gains(1 / np.where(neutral > 1e-9, neutral, np.nan), colours)
    if not calibrations:
        forward = _matrix(tags, Tag.ForwardMatrix1, 3, count)
        if forward is None:
            return gains, None
        return gains, srgb_from_camera(np.linalg.pinv(forward), D50)
    # One matrix says nothing of other lights, so it is used as LibRaw uses it, whatever the white.
    white = D65
    if gains is not None and len(calibrations) > 1:
        for _ in range(10):
            found = np.linalg.pinv(_blend(calibrations, white)) @ (1 / np.array(gains))
            if not min(found.min(), (_BRADFORD @ found).min()) > 0.02 * abs(found[1]):
                break  # No light has this colour.
            white = found / found[1]
    return gains, srgb_from_camera(_blend(calibrations, white), white)


def _matrix(tags: Directory, code: int, rows: int, columns: int) -> np.ndarray | None:
    values = tags.numbers(code)
    if values.size != rows * columns or not (np.abs(values) < 1e4).all():
        return None
    matrix = values.reshape(rows, columns)
    return matrix if np.linalg.matrix_rank(matrix) == min(rows, columns) else None


def _calibrations(tags: Directory, count: int) -> list[_Calibration]:
    balance = tags.numbers(Tag.AnalogBalance)
    if len(balance) != count or not ((balance > 0) & (balance < 1e4)).all():
        balance = np.ones(count)
    # A unit's calibration holds only for the profile that it was measured against.
    matched = tags.text(Tag.CameraCalibrationSignature) == tags.text(
        Tag.ProfileCalibrationSignature
    )
    found: dict[float, np.ndarray] = {}
    for illuminant, colour_code, unit_code in _CALIBRATIONS:
        colour, unit = _matrix(tags, colour_code, count, 3), _matrix(tags, unit_code, count, count)
        if colour is None:
            continue
        if unit is not None and matched:
            colour = unit @ colour
        code = int(tags.positive(illuminant) or 0)
        kelvin = code - 32768 if code > 32768 else _TEMPERATURES.get(code, _TEMPERATURES[_D65_CODE])
        found[1e6 / kelvin] = balance[:, None] * colour
    return [_Calibration(mired, found[mired]) for mired in sorted(found)]


def _blend(calibrations: list[_Calibration], white: np.ndarray) -> np.ndarray:
    """The calibrations interpolated in inverse temperature, by McCamy's formula (1992)."""
    x, y = white[:2] / white.sum()
    slope = np.clip((x - 0.3320) / max(y - 0.1858, 1e-3), -1.0, 1.2)
    mired = 1e6 / (-449 * slope**3 + 3525 * slope**2 - 6823.3 * slope + 5520.33)
    mireds = [calibration.mired for calibration in calibrations]
    weights = [np.interp(mired, mireds, row) for row in np.eye(len(mireds))]
    return np.tensordot(weights, [each.camera_from_xyz for each in calibrations], 1)


def calibration_tags(camera_from_xyz: np.ndarray) -> Directory:
    """The tags of a camera calibrated under D65."""
    return Directory(
        {
            Tag.ColorMatrix1: Field.of(SRATIONAL, camera_from_xyz),
            Tag.CalibrationIlluminant1: Field.of(SHORT, _D65_CODE),
        }
    )


def camera_from_xyz(gains: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The calibration under which a D65 shot has these gains and this matrix."""
    balanced = np.linalg.pinv(matrix)
    if len(gains) > 3:  # Of the many inverses, take one that keeps white white.
        balanced += (1 - balanced.sum(1, keepdims=True)) / 3
    camera = balanced / gains[:, None] @ np.linalg.inv(XYZ_FROM_SRGB)
    return camera / np.abs(camera @ D65).max()
