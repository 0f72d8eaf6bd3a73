"""Sensor numbers with nothing around them, as research datasets store them."""

import functools

import numpy as np
import tifffile

from tests.support import field

SIZE, LEVELS, NOISE = (128, 192), (240, 4095), field.phone_noise(800)
FLAGS = ("--pattern", "RGGB", "--black-level", 240, "--white-level", 4095)
READING = {"pattern": "RGGB", "black_level": 240, "white_level": 4095}


@functools.cache
def clean(name="astronaut", count=4, shake=2.0, size=SIZE):
    """`(N, rows, columns)` mosaics of a scene that has a black area. Do not change them."""
    scene = field.photo(name, (2 * size[0], 2 * size[1]))[field.MARGIN :: 2, field.MARGIN :: 2]
    scene = np.pad(scene, ((0, 64), (0, 64), (0, 0)), "reflect")[: size[0] + 64, : size[1] + 64]
    scene[-70:, -90:] = 0
    return field.mosaics(field.views(scene, count, shake))


def numbers(mosaics, noise=NOISE, seed=0, offset=0):
    return field.expose(mosaics, noise, offset, LEVELS, seed)


def write_tiffs(folder, frames, name="frame{}.tiff", first=0):
    folder.mkdir(parents=True, exist_ok=True)
    for index, frame in enumerate(frames, first):
        tifffile.imwrite(folder / name.format(index), frame)
    return folder
