"""The demo's scene: a lake at dusk, painted from a few formulas so that no photograph is needed."""

import cv2
import numpy as np
import torch
from torch import Tensor

_SHORE = 0.66
_SKY = {0.0: "141c48", 0.3: "35407e", 0.52: "8a5c94", 0.7: "e98a70", 0.85: "ffc98a", 1.0: "ffe6b0"}
# Far to near: colour, then the crest's mean height above the shore and its roughness.
_RIDGES = (("8a6f9c", 0.21, 0.085), ("5d5283", 0.14, 0.05), ("3a3f62", 0.075, 0.03))


def dusk_landscape(rows: int, columns: int) -> Tensor:
    """`(3, rows, columns)` linear sRGB. The moon and the lamps are brighter than 1."""
    rng = np.random.default_rng(7)
    # Painted at twice the size, so that averaging smooths every edge.
    height, width = 2 * round(rows * _SHORE), 2 * columns
    land = _sky(height, width, rng)
    for code, lift, roughness in _RIDGES:
        _paint_ridge(land, _linear(code), lift, roughness, rng)
    _paint_village(land, rng)
    scene = np.concatenate([land, _reflection(land, 2 * rows - height, rng)])
    for across, tallness in ((0.06, 0.72), (0.14, 0.5), (0.0, 0.55), (0.95, 0.6), (0.88, 0.36)):
        _paint_pine(scene, across * width, 2.04 * rows, tallness * 2 * rows, _linear("1b2b2c"), rng)
    scene = cv2.GaussianBlur(
        cv2.resize(scene, (columns, rows), interpolation=cv2.INTER_AREA), (3, 3), 0.6
    )
    return torch.from_numpy(scene).permute(2, 0, 1).contiguous()


def _linear(code: str) -> np.ndarray:
    return (np.frombuffer(bytes.fromhex(code), np.uint8) / np.float32(255)) ** 2.2


def _clouds(size: tuple[int, int], cells: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Noise of about unit variance on five scales, of which the coarsest has `cells`."""
    field = np.zeros(size, np.float32)
    for octave in range(5):
        knots = rng.standard_normal((cells[0] << octave, cells[1] << octave), np.float32)
        field += 0.85 * 0.55**octave * cv2.resize(knots, size[::-1], interpolation=cv2.INTER_CUBIC)
    return field


def _sky(height: int, width: int, rng: np.random.Generator) -> np.ndarray:
    down = np.linspace(0, 1.15, height, dtype=np.float32)
    stops = np.array([_linear(code) for code in _SKY.values()])
    column = np.stack([np.interp(down, list(_SKY), channel) for channel in stops.T], 1)
    sky = np.repeat(column[:, None].astype(np.float32), width, 1)
    for y, x in rng.random((350, 2)) ** (1.6, 1) * (0.42 * height, width):
        glow = 0.04 + 1.2 * rng.random() ** 5
        cv2.circle(sky, (int(x), int(y)), 2, (glow, glow, 1.1 * glow), -1)
    ys, xs = np.ogrid[-0.2 * height : 0.8 * height, -0.7 * width : 0.3 * width]
    ys, xs, radius = ys[:height], xs[:, :width], 0.05 * height
    crescent = (np.hypot(ys, xs) < radius) & (np.hypot(ys + radius / 4, xs - radius / 2) > radius)
    sky[crescent] = (2.0, 1.85, 1.4)
    cover = np.clip(0.5 * _clouds((height, width), (14, 4), rng) - 0.1, 0, 0.8)
    cover *= np.clip(4 * down - 1.1, 0, 1)[:, None]
    return sky + cover[..., None] * (1.1 * _linear("f5a08a") * down[:, None, None] - sky)


def _paint_ridge(
    land: np.ndarray, colour: np.ndarray, lift: float, roughness: float, rng: np.random.Generator
) -> None:
    height, width = land.shape[:2]
    crest = np.zeros(width)
    for octave in range(8):
        knots = rng.standard_normal(6 << octave)
        crest += 0.5**octave * np.interp(
            np.linspace(0, len(knots) - 1, width), range(len(knots)), knots
        )
    crest = height * (1 - (lift + 0.6 * roughness * crest) / _SHORE)
    depth = (np.arange(height)[:, None] - crest) / height
    rock = np.exp(0.7 * np.diff(_clouds((height, width + 6), (16, 28), rng), axis=1)[:, :width] * 2)
    # Mist gathers in the valleys.
    mist = np.clip(1.3 * depth, 0, 0.5)[..., None]
    land[depth > 0] = (colour * rock[..., None] * (1 - mist) + mist * _linear("a88aa8"))[depth > 0]


def _paint_village(land: np.ndarray, rng: np.random.Generator) -> None:
    height, width = land.shape[:2]
    for across in rng.uniform(0, width, 260):
        colour = _linear("2a403f") * rng.uniform(0.5, 1.4)
        _paint_pine(land, across, height, height * rng.uniform(0.04, 0.13), colour, rng)
    walls = ("a8442f", "d2a24c", "c9c2b4", "a8442f", "5f8ba3", "c9c2b4")
    for left, code in zip(np.linspace(0.33, 0.68, len(walls)), walls, strict=True):
        unit, corner = height * rng.uniform(0.011, 0.015), np.array([left * width, height])
        shapes = [
            ([(0, 0), (0, -4), (3.5, -6.5), (7, -4), (7, 0)], 0.7 * _linear(code)),
            ([(-0.7, -3.5), (3.5, -7.2), (7.7, -3.5), (3.5, -6.3)], _linear("2c2630")),
        ]
        for x, y in ((1, -1.4), (3, -1.4), (5, -1.4), (3, -3.8)):
            lamp = 2.5 * _linear("ffc266") if rng.random() < 0.75 else _linear("30344a")
            shapes.append(([(x, y), (x + 1, y), (x + 1, y - 1.3), (x, y - 1.3)], lamp))
        for points, colour in shapes:
            cv2.fillPoly(
                land, [(corner + unit * np.array(points)).astype(np.int32)], colour.tolist()
            )


def _paint_pine(
    scene: np.ndarray,
    x: float,
    foot: float,
    tall: float,
    colour: np.ndarray,
    rng: np.random.Generator,
) -> None:
    cv2.line(scene, (int(x), int(foot)), (int(x), int(foot - tall)), colour.tolist(), 2)
    for down in rng.random(int(2.5 * tall)) ** 0.7:
        reach = 0.2 * tall * down * rng.uniform(-1, 1)
        top = foot - tall * (1 - 0.95 * down)
        ends = (int(x + 0.5 * reach), int(top)), (int(x + reach), int(top + 0.35 * abs(reach)))
        cv2.line(scene, *ends, (colour * rng.uniform(0.5, 1.7)).tolist(), 2)
        cv2.line(scene, (int(x), int(top)), ends[0], (0.7 * colour).tolist(), 2)


def _reflection(land: np.ndarray, rows: int, rng: np.random.Generator) -> np.ndarray:
    height, width = land.shape[:2]
    ys, xs = np.mgrid[:rows, :width].astype(np.float32)
    ripple = _clouds((rows, width), (rows // 8, 14), rng)
    swell = 1.5 + 0.02 * ys
    source = xs + swell * ripple, height - 1 - 1.15 * ys + swell * np.roll(ripple, 3, 0)
    water = cv2.remap(land, *source, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
    reflectance = np.array([0.45, 0.5, 0.6], np.float32)
    return cv2.GaussianBlur(water, (1, 9), 0) * reflectance + _linear("161c30")
