"""What the command makes of imperfect sensors, wide brackets and hard scenes.

    python -m experiments.benchmarks.real_sensors

Every burst goes through `hdrplus process`, and is scored in the DNG or the picture that it wrote.
"""

import tempfile
from pathlib import Path

import cv2
import numpy as np
import skimage.data
from torch import Tensor

import torch_hdrplus as hp
from experiments.benchmarks.cases import collage
from experiments.common import command_line, print_header, print_row
from tests.support import field
from tests.support.bursts import psnr
from tests.support.commands import hdrplus
from tests.support.field import LARGE_SENSOR, expose, linear, mosaics, planes, views, write

SIZE = (640, 896)
NOISE = field.phone_noise(800)
SHAKES = {"handheld": 6, "tripod": 0}


def merged(numbers: np.ndarray, *flags: object, **tags) -> tuple[Tensor, int]:
    """The planes of the command's DNG, and the reference that it names."""
    with tempfile.TemporaryDirectory() as folder:
        burst = write(Path(folder, "burst"), numbers, **{"noise": NOISE} | tags)
        text = hdrplus("process", burst, "-o", Path(folder, "a.dng"), *flags).stdout
        reference = int(text.split("reference ")[1].split()[0])
        return hp.read_burst(Path(folder, "a.dng")).frames[0], reference


def print_faults(scene: np.ndarray) -> None:
    dead = field.hot_pixels(SIZE) > 0
    warm = field.pattern(SIZE, pixels=0.009)
    # The scene's level, a gain, an offset, and whether there are dark frames.
    faults = {
        "1 hot pixel in 5,000": (0.25, 1, field.hot_pixels(SIZE), False),
        "1 dead pixel in 5,000": (1, 1, -2.0 * dead, False),
        "A pattern as strong as the noise": (0.25, 1, warm, False),
        "The same, with 8 dark frames": (0.25, 1, warm, True),
        "Column noise as strong": (0.25, 1, field.pattern(SIZE, columns=0.009), False),
        "Row noise as strong": (0.25, 1, field.pattern(SIZE, rows=0.009), False),
        "Lamp bands of 30%": (1, field.bands(np.arange(8) * 2.4, SIZE), 0, False),
        "Greens 8% apart": (1, field.unequal_greens(SIZE), 0, False),
    }
    print_header("Fault", "Camera", "With `--no-repair`", "Repaired", "Without the fault")
    for name, (level, gain, offset, with_darks) in faults.items():
        for held, shake in SHAKES.items():
            clean = mosaics(views(scene * level, 8, shake))
            spoiled = expose(clean * gain, NOISE, offset)
            with tempfile.TemporaryDirectory() as folder:
                darks = write(Path(folder), expose(0 * clean, NOISE, offset, seed=1), NOISE)
                flags = ["--dark", darks] if with_darks else []
                runs = [
                    (spoiled, "--no-repair", *flags),
                    (spoiled, *flags),
                    (expose(clean, NOISE),),
                ]
                results = [merged(*run, "--reference", 0)[0] for run in runs]
            scores = [f"{psnr(each, planes(clean[0])):.1f}" for each in results]
            print_row(name, held.capitalize(), *scores)


def print_reference(scene: np.ndarray) -> None:
    sharp = views(scene)
    numbers = expose(mosaics(field.blurred(sharp, range(3))), NOISE)
    print_header("Three blurred frames first", "Reference", "dB")
    for name, flags in {"The first": ["--reference", 0], "Chosen": []}.items():
        result, reference = merged(numbers, *flags)
        print_row(name, reference, psnr(result, planes(mosaics(sharp)[reference])))


def print_brackets(scene: np.ndarray) -> None:
    noise, room = (1e-4, 4e-8), np.s_[:, 160:]
    print_header("Stops", "Camera", "The longest frame", "The command", "With `--reference 0`")
    for stops, level in (((0, 3, 6), 0.02), ((0, 4, 8), 0.005)):
        lit, gains = scene * level, 2.0 ** np.array(stops)
        lit[:280, 630:] *= 2.4 / level
        for held, shake in SHAKES.items():
            clean = mosaics(views(lit, 3, shake))
            numbers = expose(clean * gains[:, None, None], noise, levels=LARGE_SENSOR)
            tags = {"noise": noise, "levels": LARGE_SENSOR, "seconds": gains / 1000}
            results = [(linear(numbers[2], LARGE_SENSOR) / gains[2], 2)]
            results += [merged(numbers, *flags, **tags) for flags in ([], ["--reference", 0])]
            scores = (psnr(result[room], planes(clean[at])[room]) for result, at in results)
            print_row(", ".join(map(str, stops)), held, *scores)


def print_scenes() -> None:
    scenes = {
        "The moon": (field.moon(SIZE, radius=25), 400, np.s_[305:335, 433:463]),
        "A night sky": (field.stars(SIZE, count=400), 800, np.s_[:]),
        "A backlit subject": (field.backlit(SIZE), 100, np.s_[360:]),
        "The sky behind it": (field.backlit(SIZE), 100, np.s_[:280]),
    }
    runs = "`auto_gain.scenes=off`", "The command"
    columns = [f"{run}, {figure}" for run in runs for figure in ("mean", "deviation")]
    print_header("Part of the picture, in levels of 255", *columns)
    for name, (scene, iso, area) in scenes.items():
        noise, cells = field.phone_noise(iso), []
        with tempfile.TemporaryDirectory() as folder:
            burst = write(Path(folder, "burst"), expose(mosaics(views(scene)), noise), noise)
            for flags in (["--set", "auto_gain.scenes=off"], []):
                hdrplus("process", burst, "-o", Path(folder, "a.png"), "--reference", 0, *flags)
                grey = cv2.imread(str(Path(folder, "a.png")), cv2.IMREAD_GRAYSCALE)[area]
                cells += [f"{grey.mean():.0f}", f"{grey.std():.0f}"]
        print_row(name, *cells)


def main() -> None:
    command_line(__doc__).parse_args()
    photos = [skimage.data.chelsea(), skimage.data.astronaut(), skimage.data.coffee()]
    scene = collage(photos, *field.with_margin(SIZE), np.random.default_rng(1))
    for table in (print_faults, print_reference, print_brackets):
        table(scene)
        print()
    print_scenes()


if __name__ == "__main__":
    main()
