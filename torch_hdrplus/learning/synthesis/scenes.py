"""Procedural scenes with the statistics of photographs.

The dead-leaves model (Lee, Mumford and Huang, 2001) drops opaque shapes whose radii follow
1/r^3, which gives the edges and the power spectrum of natural pictures. Here the leaves are
shaded and textured, and lie in three layers with shadows and depth of field. Printed labels add
fine strokes, and glints add highlights that clip.
"""

import textwrap

import cv2
import numpy as np
import torch
from torch import Tensor

from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.learning.synthesis.seeds import Seed, as_rng, log_uniform

# sRGB swatches. Each leaf is a blend of two neighbours in its scene's palette.
_PALETTES = (
    ("5b2a1a", "a8432a", "d9782d", "e8b64c", "8f9a48", "3f5c3a"),
    ("24404f", "3d7a8a", "8fbdb8", "e6dcc3", "cf9f72", "a8573f"),
    ("1f3b2a", "3f6f3a", "8bab4e", "dfe0a8", "e9b8b0", "b5506b"),
    ("3a3a40", "6f747c", "a9a59c", "ded6c6", "b98f68", "7a5340"),
    ("27325c", "4f6fb0", "a7c3e3", "f0e6d8", "efa45a", "c2483d"),
)
_WORDS = ("Burst", "photon", "Wiener", "ISO 3200", "f/1.8", "align", "merge", "1/60 s", "Bayer")
# Per layer, back to front: how many times over the leaves cover the scene, their least and
# greatest radius, and the defocus, in pixels.
_LAYERS = ((2.0, 14.0, 200.0, 2.5), (0.8, 5.0, 90.0, 0.9), (0.5, 3.0, 70.0, 0.0))
_SUBPIXEL_BITS = 4


def procedural_scene(rows: int, columns: int, seed: Seed = None) -> Tensor:
    """A `(3, rows, columns)` scene in linear sRGB. Only its glints pass 1.

    >>> procedural_scene(48, 64, seed=0).shape
    torch.Size([3, 48, 64])
    """
    if min(rows, columns) < 1:
        raise ArgumentError(f"a scene needs at least one pixel, not {rows} x {columns}")
    rng = as_rng(seed)
    size = (rows, columns)
    swatches = _PALETTES[rng.integers(len(_PALETTES))]
    palette = (np.array([list(bytes.fromhex(code)) for code in swatches], np.float32) / 255) ** 2.2
    textures = [_fractal(size, rng, 0.1), _fractal(size, rng, 0.45), _veins(size, rng)]
    palette += rng.uniform(0, 0.45) * (palette.mean(1, keepdims=True) - palette)
    zoom = log_uniform(rng, 0.8, 2.4)
    # Photographs have busy parts and calm ones, so the leaves gather in drifts.
    clutter = 1 / (1 + np.exp(rng.uniform(-1, 2) - 3.5 * _smooth(size, rng, 220)))

    blend = np.clip(0.5 + 0.25 * _smooth(size, rng, 300), 0, 1)[..., None]
    scene = 0.5 * (palette[0] * blend + palette[2] * (1 - blend))
    for depth, (cover, smallest, largest, defocus) in enumerate(_LAYERS):
        radii = (smallest * zoom, largest * zoom)
        colour, alpha = _leaves(clutter + 0.3 * (depth == 0), rng, palette, textures, cover, radii)
        if defocus:
            sigma = defocus * rng.uniform(0.4, 1.4)
            colour, alpha = (cv2.GaussianBlur(x, (0, 0), sigma) for x in (colour, alpha))
        shadow = cv2.blur(cv2.blur(alpha, (9, 9), anchor=(7, 8)), (7, 7))
        scene *= ((1 - 0.6 * shadow) * (1 - alpha))[..., None]
        scene += colour * (0.6 + 0.2 * depth)
    _print_labels(scene, rng)
    light = np.exp2(rng.uniform(0.3, 1.0) * _smooth(size, rng, 350) - 0.2)
    scene *= light[..., None]
    scene *= 1.3 / np.sqrt(1 + (1.3 * scene) ** 2)
    _add_glints(scene, rng)
    scene = cv2.GaussianBlur(scene, (5, 5), rng.uniform(0.45, 0.8))  # the lens
    return torch.from_numpy(scene).permute(2, 0, 1).contiguous()


def _smooth(size: tuple[int, int], rng: np.random.Generator, period: int) -> np.ndarray:
    """Noise of about unit variance that varies over `period` pixels."""
    coarse = rng.standard_normal((size[0] // period + 2, size[1] // period + 2), np.float32)
    return cv2.resize(coarse, size[::-1], interpolation=cv2.INTER_CUBIC)


def _fractal(size: tuple[int, int], rng: np.random.Generator, smoothness: float) -> np.ndarray:
    """Unit-variance noise in which each coarser octave is 2^smoothness times as strong."""
    field, variance = np.zeros((1, 1), np.float32), 0.0
    for octave in range(5, -1, -1):
        shape = ((size[0] >> octave) + 1, (size[1] >> octave) + 1)
        field = cv2.resize(field, shape[::-1], interpolation=cv2.INTER_CUBIC)
        field += 2 ** (smoothness * octave) * rng.standard_normal(shape, np.float32)
        variance += 4 ** (smoothness * octave)
    return field[: size[0], : size[1]] / variance**0.5


def _veins(size: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Wavy stripes of changing direction and pitch, like wood grain."""
    return np.sin(45 * _smooth(size, rng, 110) + 0.8 * _smooth(size, rng, 12))


def _leaves(
    clutter: np.ndarray,
    rng: np.random.Generator,
    palette: np.ndarray,
    textures: list[np.ndarray],
    cover: float,
    radii: tuple[float, float],
) -> tuple[np.ndarray, np.ndarray]:
    """One layer: its colour, premultiplied, and its opacity."""
    (rows, columns), (smallest, largest) = clutter.shape, radii
    mean_area = 1.8 * 2 * smallest**2 * np.log(largest / smallest)
    count = int(cover * (rows + largest) * (columns + largest) / mean_area) + 1
    radius = (rng.uniform(largest**-2, smallest**-2, count)) ** -0.5
    centre = rng.uniform(-largest / 2, (columns + largest / 2, rows + largest / 2), (count, 2))
    column, row = centre.clip(0, (columns - 1, rows - 1)).astype(int).T
    kept = rng.random(count) < clutter[row, column] + (radius / largest) ** 2
    radius, centre, count = radius[kept], centre[kept], int(kept.sum())
    outlines = centre[:, None] + radius[:, None, None] * _outlines(rng, count)

    # Drawn at twice the size, so that averaging four samples smooths the edges.
    owners = np.zeros((2 * rows, 2 * columns), np.int32)
    for index, outline in enumerate((outlines * (2 << _SUBPIXEL_BITS)).astype(np.int32), 1):
        cv2.fillConvexPoly(owners, outline, index, shift=_SUBPIXEL_BITS)

    place = rng.uniform(0, len(palette) - 1, count)
    colours = np.stack([np.interp(place, range(len(palette)), c) for c in palette.T], 1)
    colours *= rng.lognormal(0, 0.25, (count, 1)) * rng.lognormal(0, 0.06, (count, 3))
    slope = rng.normal(-0.2, 0.2, (count, 2)) / radius[:, None]
    grain = rng.uniform(0.03, 0.3, (count, 3)) * (rng.random((count, 3)) < (0.45, 0.45, 0.15))
    shading = np.column_stack([-(slope * centre).sum(1), slope, grain])

    def by_owner(values: np.ndarray) -> np.ndarray:
        return np.pad(values, ((1, 0), (0, 0))).astype(np.float32)

    rgba = by_owner(np.column_stack([colours, np.ones(count)]))
    layer = cv2.resize(rgba.take(owners, 0), (columns, rows), interpolation=cv2.INTER_AREA)
    # Later leaves lie on top, so the greatest of four samples is the leaf that shows most edge.
    top = np.maximum(owners[::2], owners[1::2])
    terms = by_owner(shading).take(np.maximum(top[:, ::2], top[:, 1::2]), 0)
    ys, xs = np.arange(rows, dtype=np.float32)[:, None], np.arange(columns, dtype=np.float32)
    gain = terms[..., 0] + sum(terms[..., i] * x for i, x in enumerate([xs, ys, *textures], 1))
    return layer[..., :3] * np.exp(gain)[..., None], np.ascontiguousarray(layer[..., 3])


def _outlines(rng: np.random.Generator, count: int) -> np.ndarray:
    """`(count, points, 2)` convex outlines of unit length: pebbles, pointed leaves and tiles."""
    turn = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    along, across = np.cos(turn), np.sin(turn)
    square = np.maximum(abs(along), abs(across)) * 1.25
    shapes = np.array(
        [along + 1j * across, along + 1j * across * abs(across), (along + 1j * across) / square]
    )
    chosen = shapes[rng.choice(3, count, p=rng.dirichlet((3, 4, 1)))]
    chosen = chosen.real + 1j * chosen.imag * rng.uniform(0.3, 0.9, (count, 1))
    chosen *= np.exp(2j * np.pi * rng.random((count, 1)))
    return np.stack([chosen.real, chosen.imag], -1)


def _print_labels(scene: np.ndarray, rng: np.random.Generator) -> None:
    """Paint a few tilted cards of text onto the scene."""
    rows, columns = scene.shape[:2]
    for _ in range(rng.poisson(rows * columns / 450**2)):
        card, text = np.zeros((2, 280, 280), np.uint8)
        card[75:205, 30:250] = 255
        for baseline, scale in ((118, 1.2), (150, 0.8), (174, 0.55), (193, 0.4)):
            words = textwrap.wrap(" ".join(rng.permutation(_WORDS)), int(10.5 / scale))[0]
            font, weight = cv2.FONT_HERSHEY_DUPLEX, 1 + int(scale)
            cv2.putText(text, words, (40, baseline), font, scale, 255, weight, cv2.LINE_AA)
        tilt = cv2.getRotationMatrix2D((140, 140), rng.normal(0, 14), 1)
        side = int(rng.integers(110, 260))
        tilted = cv2.warpAffine(np.dstack([card, text]), tilt, (280, 280))
        small = cv2.resize(tilted, (side, side), interpolation=cv2.INTER_AREA) / np.float32(255)
        top, left = rng.integers((max(rows - side, 1), max(columns - side, 1)))
        patch = scene[top : top + side, left : left + side]
        alpha, ink = np.split(small[: patch.shape[0], : patch.shape[1]], 2, -1)
        paper, pigment = rng.permutation([(0.75, 0.7, 0.6), (0.02, 0.03, 0.04)])
        patch += alpha * (paper + ink * (pigment - paper) - patch)


def _add_glints(scene: np.ndarray, rng: np.random.Generator) -> None:
    """Add small specular highlights with a faint halo."""
    rows, columns = scene.shape[:2]
    for _ in range(rng.poisson(rows * columns / 220**2)):
        y, x, radius = rng.uniform(0, rows), rng.uniform(0, columns), log_uniform(rng, 0.8, 3.5)
        top, left = max(int(y) - 32, 0), max(int(x) - 32, 0)
        patch = scene[top : top + 64, left : left + 64]
        ys, xs = np.ogrid[top : top + patch.shape[0], left : left + patch.shape[1]]
        glow = log_uniform(rng, 1.5, 12) / (1 + ((ys - y) ** 2 + (xs - x) ** 2) / radius**2) ** 2
        patch += glow[..., None] * (1, 0.95, 0.85)
