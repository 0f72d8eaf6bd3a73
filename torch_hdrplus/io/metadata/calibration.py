"""Camera colour: from DNG's calibration tags to gains and a matrix, and back.

The model is that of the DNG specification's chapter "Mapping Camera Color Space to CIE XYZ Space".
"""

import struct
from collections.abc import Sequence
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
_CUSTOM_LIGHT = 255
# How far a forward matrix may miss D50, or lie from sRGB's. Phones round theirs to 1/128.
_FORWARD_TOLERANCE = 0.03


class _Calibration(NamedTuple):
    """A camera under one light. `unit` leads from the profile's camera to this one."""

    mired: float
    camera_from_xyz: np.ndarray
    unit: np.ndarray
    forward: np.ndarray | None


def adaptation(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The Bradford transform of XYZ that takes one white to another."""
    return np.linalg.solve(
        _BRADFORD, ((_BRADFORD @ target) / (_BRADFORD @ source))[:, None] * _BRADFORD
    )


D50_FROM_SRGB = adaptation(D65, D50) @ XYZ_FROM_SRGB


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
    return _if_sound(np.linalg.pinv(camera_from_srgb / neutral))


def _if_sound(matrix: np.ndarray) -> Matrix | None:
    """Damaged tags can be sound one by one, and still lose a colour together."""
    sound = (np.abs(matrix) < 1e4).all() and np.linalg.matrix_rank(matrix) == 3
    return as_matrix(matrix) if sound else None


def dng_gains(tags: Directory, colours: str) -> tuple[float, ...] | None:
    """The white-balance gains of a DNG, if it has any."""
    if len(colours) == 1:
        return (1.0,)
    neutral = tags.numbers(Tag.AsShotNeutral)
    if colours == "RGB" and len(neutral) == 4 and neutral[1] == neutral[2] != neutral[3] > 0:
        neutral = neutral[[0, 1, 3]]  # Written per Bayer site.
    xy = tags.numbers(Tag.AsShotWhiteXY)
    if not neutral.size and len(xy) == 2 and xy.min() > 0 and xy.sum() < 1:
        calibrations, white = _calibrations(tags, len(colours)), xyz_of(*xy)
        neutral = (
            _blend(calibrations, white, "camera_from_xyz") @ white if calibrations else neutral
        )
    return unit_gains(1 / np.where(neutral > 1e-9, neutral, np.nan), colours)


def dng_matrix(tags: Directory, colours: str, gains: Sequence[float] | None) -> Matrix | None:
    """The colour matrix that a DNG's calibration gives under the light that `gains` balance."""
    count = len(colours)
    if count == 1:
        return None
    if not (calibrations := _calibrations(tags, count)):
        forward = _matrix(tags, Tag.ForwardMatrix1, 3, count)
        return None if forward is None else srgb_from_camera(np.linalg.pinv(forward), D50)
    white = D65 if gains is None else _light(calibrations, 1 / np.array(gains))
    camera_from_xyz = _blend(calibrations, white, "camera_from_xyz")
    measured = [each for each in calibrations if each.forward is not None]
    # A profile with a table of hues has a dull forward matrix, which that table makes up for. The
    # table is not applied here, and then the colour matrix comes closer to the whole profile.
    if measured and Tag.ProfileHueSatMapData1 not in tags:
        to_reference = np.linalg.pinv(_blend(calibrations, white, "unit"))
        neutral = camera_from_xyz @ white
        if (reference := to_reference @ neutral).min() > 1e-6:
            xyz = _blend(measured, white, "forward") / reference @ to_reference * neutral
            if matrix := _if_sound(np.linalg.solve(D50_FROM_SRGB, xyz)):
                return matrix
    return srgb_from_camera(camera_from_xyz, white)


def first_release_matrix(
    tags: Directory, colours: str, gains: Sequence[float] | None
) -> Matrix | None:
    """What the calibration stood for in the DNGs that release 0.1.0 wrote.

    It knew neither forward matrices nor custom lights, and took a lone calibration as under D65.
    """
    if _calibrations(tags, len(colours)):
        tags = tags.without(tag for tag in Tag if tag.name.startswith(("Forward", "Illuminant")))
    return dng_matrix(tags, colours, gains if len(_calibrations(tags, len(colours))) > 1 else None)


def _light(calibrations: list[_Calibration], neutral: np.ndarray) -> np.ndarray:
    """The XYZ of the light in which the camera sees white as `neutral`."""
    white = D65
    for _ in range(10):
        found = np.linalg.pinv(_blend(calibrations, white, "camera_from_xyz")) @ neutral
        if not min(found.min(), (_BRADFORD @ found).min()) > 0.02 * abs(found[1]):
            break  # No light has this colour.
        white = found / found[1]
    return white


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
    found: dict[float, _Calibration] = {}
    for number in "123":
        colour = _matrix(tags, Tag[f"ColorMatrix{number}"], count, 3)
        if colour is None:
            continue
        unit = _matrix(tags, Tag[f"CameraCalibration{number}"], count, count) if matched else None
        unit = balance[:, None] * (np.eye(count) if unit is None else unit)
        forward = _sound_forward(_matrix(tags, Tag[f"ForwardMatrix{number}"], 3, count), colour)
        mired = _mired_of_light(tags, number)
        if mired is not None or not found:
            mired = mired or 1e6 / _TEMPERATURES[_D65_CODE]
            found[mired] = _Calibration(mired, unit @ colour, unit, forward)
    return [found[mired] for mired in sorted(found)]


def _sound_forward(forward: np.ndarray | None, colour: np.ndarray) -> np.ndarray | None:
    """The matrix, scaled to take white to D50 exactly. None if it was never measured.

    Some phones store sRGB's own matrix there, which would leave the colours as the sensor saw them.
    """
    if forward is None or np.abs(forward.sum(1) - D50).max() > _FORWARD_TOLERANCE:
        return None
    if len(colour) == 3 and np.abs(forward - D50_FROM_SRGB).max() < _FORWARD_TOLERANCE:
        implied = srgb_from_camera(colour)
        if implied is None or np.abs(implied - np.eye(3)).max() > 0.1:
            return None
    return forward * (D50 / forward.sum(1))[:, None]


def _mired_of_light(tags: Directory, number: str) -> float | None:
    """None for a light that only its spectrum describes."""
    code = int(tags.positive(Tag[f"CalibrationIlluminant{number}"]) or 0)
    if code == _CUSTOM_LIGHT and (data := tags.data(Tag[f"IlluminantData{number}"])):
        kind, *ratios = struct.unpack_from("<H4I", data.ljust(18, b"\0"))
        if kind or not all(ratios):
            return None
        return _mired(ratios[0] / ratios[1], ratios[2] / ratios[3])
    kelvin = code - 32768 if code > 32768 else _TEMPERATURES.get(code, _TEMPERATURES[_D65_CODE])
    return 1e6 / kelvin


def _mired(x: float, y: float) -> float:
    """The inverse colour temperature of a chromaticity, by McCamy's formula (1992)."""
    slope = np.clip((x - 0.3320) / max(y - 0.1858, 1e-3), -1.0, 1.2)
    return float(1e6 / (-449 * slope**3 + 3525 * slope**2 - 6823.3 * slope + 5520.33))


def _blend(calibrations: list[_Calibration], white: np.ndarray, name: str) -> np.ndarray:
    """One of the calibrations' matrices, interpolated in inverse temperature."""
    mired, mireds = _mired(*white[:2] / white.sum()), [each.mired for each in calibrations]
    weights = [np.interp(mired, mireds, row) for row in np.eye(len(mireds))]
    return np.tensordot(weights, [getattr(each, name) for each in calibrations], 1)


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
