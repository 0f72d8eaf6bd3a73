"""The stages of `train_deep` that train the network which refines `super_resolve`."""

import copy
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

import torch_hdrplus as hp
from experiments.training.deep_oddities import graphic
from experiments.training.deep_stages import Run
from experiments.training.deep_stars import starry_picture
from experiments.training.descent import Descent
from experiments.training.resolving_data import make_shot, whole_of
from experiments.training.sources import Sources
from torch_hdrplus.core.buffers import as_parameters
from torch_hdrplus.core.geometry import Box
from torch_hdrplus.core.srgb import encode_srgb
from torch_hdrplus.finishing.full_colour import of_colours
from torch_hdrplus.merging.deep.layers import stacked
from torch_hdrplus.merging.deep.polisher import Polisher
from torch_hdrplus.resolving import BLOCK
from torch_hdrplus.resolving.dispatch import solver_for
from torch_hdrplus.resolving.interface import checked_layout
from torch_hdrplus.resolving.numbers import SOLVED_SCALES, ResolvingFactors
from torch_hdrplus.resolving.polish import Evidence, evidence, polish
from torch_hdrplus.resolving.schedule import cut_piece

WIDTH = 64
SIDE = 176  # pixels of the sensor
CROP, BORDER = 36, 2  # cells of 2 x 2 of those
SHOTS_PER_CYCLE = 40  # at each scale


class Lesson(NamedTuple):
    """A solved burst, in units in which white is 1. `usual` is its mean squared error."""

    seen: Evidence
    picture: Tensor
    truth: Tensor
    usual: Tensor


@torch.no_grad()
def make_lesson(
    model: hp.HDRPlus, sources: Sources, seed: list[int], index: int, k: int, steady: float = 0
) -> Lesson:
    """Lesson `k` of a round. The scales take turns, and this share of the bursts is `steady`."""
    rng, turn = np.random.default_rng([*seed, index, k]), k % len(SOLVED_SCALES)
    scale, table = SOLVED_SCALES[turn], ResolvingFactors().table()[turn].to(model.tau)
    photos = [photo for photo in sources.photos if photo.dtype == np.uint8]
    make = rng.choice([None, graphic, starry_picture], p=[0.88, 0.09, 0.03])
    scene = (
        make(rng, 2 * SIDE + 64)
        if make
        else _through_a_lens(photos[rng.integers(len(photos))], rng)
    )
    shot = make_shot([scene], scale, SIDE, rng, steady > 0 and rng.random() < steady)
    # A noise model is seldom exact.
    noise = tuple(x * np.exp(0.2 * rng.normal()) for x in shot.noise)
    whole = whole_of(model, shot.frames.to(model.tau), noise, scale)
    piece = cut_piece(whole, Box(0, 0, *whole.motion.shape[1:3]))
    picture = solver_for(whole, table, model.backend)(piece)
    seen, white = evidence(piece, picture), shot.white.to(picture)[:, None, None]
    gains = of_colours(piece.gains[..., None, None]) * white
    margin = BLOCK * piece.layout.period // 4
    features, unit, slope, picture = (
        _cut(part, margin, margin, SIDE // 2, seen.features.shape[2])
        for part in (seen.features, seen.unit, seen.slope / gains, picture / gains)
    )
    truth = (shot.truth.to(picture) / white)[None]
    slope, picture, truth = (x.expand(-1, 3, -1, -1) for x in (slope, picture, truth))
    usual = _errors(picture, truth).mean()[None]
    return Lesson(Evidence(features, unit, slope), picture, truth, usual)


def _through_a_lens(photo: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With its finest detail made stronger or weaker along each axis, and perhaps with grain.

    All the photographs were reduced alike. A network would learn how strong their finest detail
    is, and draw it so in every picture.
    """
    varied = np.float32(photo[:, :: rng.choice([-1, 1])])
    if rng.random() < 0.15:
        varied = varied[..., rng.permutation(3)]
    if rng.random() < 0.3:
        zoom = rng.uniform(1, 1.4)
        varied = cv2.resize(varied, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)
    if rng.random() < 0.25:
        varied += rng.uniform(0, 3) * rng.standard_normal((*varied.shape[:2], 1), np.float32)
    if rng.random() < 0.6:
        # The first filter softens or sharpens all fine detail. The second takes only the finest.
        broad = np.array([0, 1, 0]) + rng.uniform(-0.6, 0.3) * np.array([1, -2, 1]) / 4
        finest = np.eye(5)[2] - rng.uniform(0, 1, (2, 1)) * np.array([1, -4, 6, -4, 1]) / 16
        varied = cv2.sepFilter2D(varied, -1, *(np.convolve(broad, each) for each in finest))
    return np.uint8(varied.clip(0, 255).round())


def _cut(image: Tensor, top: int, left: int, side: int, cells: int) -> Tensor:
    """A square of cells from an image that is so many cells high."""
    step = image.shape[2] // cells
    return image[..., top * step : (top + side) * step, left * step : (left + side) * step]


def _errors(picture: Tensor, truth: Tensor) -> Tensor:
    return (encode_srgb(picture) - encode_srgb(truth)).square()


def _polished(polisher: Polisher, lesson: Lesson, scale: int) -> Tensor:
    return lesson.picture + polish(polisher, lesson.seen, checked_layout(4, "RGGB", scale))


def random_batch(lessons: list[Lesson], rng: np.random.Generator, count: int) -> Lesson:
    crops = []
    for index in rng.integers(len(lessons), size=count):
        (seen, *pictures, usual), corner = (
            lessons[index],
            rng.integers(SIDE // 2 - CROP + 1, size=2),
        )
        crops.append([_cut(x, *corner, CROP, SIDE // 2) for x in (*seen, *pictures)] + [usual])
    features, *seen, picture, truth, usual = map(torch.cat, zip(*crops, strict=True))
    return Lesson(Evidence(stacked([features]), *seen), picture, truth, usual)


def loss_of(polisher: Polisher, batch: Lesson, scale: int) -> Tensor:
    """Like a PSNR, but no crop counts for much more because it is easy."""
    errors = _errors(_polished(polisher, batch, scale), batch.truth)
    errors = _cut(errors, BORDER, BORDER, CROP - 2 * BORDER, CROP)
    return (errors.mean((1, 2, 3)) + 0.5 * batch.usual + 1e-6).log().mean()


def untrained_polisher() -> Polisher:
    """It changes nothing."""
    polisher = Polisher(WIDTH)
    with torch.no_grad():
        for block in polisher.blocks:
            block.second.weight *= 0.3
        for weight in polisher.tails.buffers():
            weight.zero_()
    return polisher


def train_polisher(model: hp.HDRPlus, sources: Sources, run: Run) -> None:
    """Each round takes its steps at each scale."""
    stage, seed = run.stage, [run.settings["seed"], run.settings["stages"]]
    make = partial(make_lesson, copy.deepcopy(model).cpu(), sources, seed, steady=stage.steady)
    if model.network.polisher is None:
        torch.manual_seed(seed[0])
        model.network.polisher = untrained_polisher().to(model.tau)
    polisher, scales = model.network.polisher, len(SOLVED_SCALES)
    as_parameters(polisher)
    steps = scales * stage.rounds * stage.steps
    descent = Descent(polisher, polisher, steps, stage.rate, run.bfloat16)
    count = scales * SHOTS_PER_CYCLE * run.settings["cycles"]
    for index, lessons in run.rounds(descent, make, count):
        rng = np.random.default_rng([*seed, index])
        for turn, scale in list(enumerate(SOLVED_SCALES)) * stage.steps:
            batch = random_batch(lessons[turn::scales], rng, stage.crops)
            with descent.precision:
                loss = loss_of(polisher, batch, scale)
            descent.take_step(loss)


@torch.no_grad()
def polishing_gains(model: hp.HDRPlus, sources: Sources, cycles: int, seed: int) -> list[float]:
    """In dB over the solver's own picture: the mean at each scale, and the least of all."""
    gains = np.zeros((SHOTS_PER_CYCLE * cycles, len(SOLVED_SCALES)))
    if (polisher := model.network.polisher) is not None:
        for k in range(gains.size):
            lesson, scale = (
                make_lesson(model, sources, [seed], 0, k),
                SOLVED_SCALES[k % gains.shape[1]],
            )
            error = _errors(_polished(polisher, lesson, scale), lesson.truth).mean()
            gains.flat[k] = 10 * (lesson.usual / error).log10().item()
    return [*gains.mean(0), gains.min()]
