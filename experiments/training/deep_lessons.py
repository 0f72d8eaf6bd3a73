"""Shots with all that comes before the networks worked out, so that many crops can share it."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

import torch_hdrplus as hp
from experiments.training.deep_noise import Shot
from torch_hdrplus.core.frame_order import FrameOrder
from torch_hdrplus.merging.adaptive.calibration import calibrate
from torch_hdrplus.merging.deep.merge import frame_runs, realigned_misfits
from torch_hdrplus.merging.deep.network import Network
from torch_hdrplus.merging.deep.realignment import Realignment
from torch_hdrplus.merging.deep.views import Views, make_views
from torch_hdrplus.merging.deep.weighing import Guide, Sums, make_guide, reference_sums
from torch_hdrplus.merging.interface import check_inputs

CROP = 64  # pixels of a plane


class Lesson(NamedTuple):
    """One burst, whose other frames are in `misfits` and `usable`.

    Attributes:
        target: What the network should give.
        importance: Of each squared error. That of the adaptive merge then has a mean of 1.
    """

    views: Views
    guide: Guide
    misfits: Tensor
    usable: Tensor
    target: Tensor
    importance: Tensor


@torch.no_grad()
def make_lesson(model: hp.HDRPlus, shot: Shot, of_stars: bool = False) -> Lesson:
    frames, truth = shot.frames.to(model.tau), shot.truth.to(model.tau)
    given = {"tau": model.tau, "s": model.s, "bracket": shot.bracket}
    inputs = check_inputs(frames, model.align(frames), shot.noise, FrameOrder(0), **given)
    numbers = model.adaptive.like(frames)
    calibration = calibrate(inputs, numbers)
    inputs = calibration.applied_to(inputs)
    views, _ = make_views(inputs, numbers, calibration.offsets, model.backend)
    # The shots are RGGB, and the network should not learn from a wrong guess at that.
    realignment = Realignment(views, -calibration.offsets.abs(), inputs.tile)
    misfits, usable = [], []
    for run, weights in frame_runs(inputs):
        misfit, inside = realigned_misfits(inputs, views, realignment, run)
        misfits.append(misfit.clamp(-1e4, 1e4))
        usable.append(inside * weights.reshape(-1, 1, 1, 1))
    target = truth - views.filtered
    weights = importance(target, views.deviation)
    if of_stars:
        # The errors within bright stars would drown those of the sky around them.
        glare = (truth - truth.flatten(1).median(1).values[:, None, None]) / 10
        relative = 1 / (views.deviation.square() + glare.square())
        weights = (weights + 3 * relative / (target.square() * relative).mean()) / 4
    parts = torch.cat(misfits), torch.cat(usable), target, weights
    return Lesson(views, make_guide(views), *parts)


def importance(errors: Tensor, deviation: Tensor) -> Tensor:
    """Half for errors as they are, and half in units of the noise, as lifted shadows show them."""
    plain, lifted = errors.square().mean(), (errors / deviation).square().mean()
    return (1 / (plain + 1e-20) + 1 / (lifted * deviation.square() + 1e-20)) / 2


def random_crop(lesson: Lesson, rng: np.random.Generator) -> Lesson:
    height = lesson.target.shape[2]
    top, left = (2 * rng.integers((side - CROP) // 2 + 1) for side in lesson.target.shape[2:])

    def cut(part):
        if isinstance(part, tuple):
            return type(part)(*map(cut, part))
        step = height // part.shape[2]
        return part[..., top // step : (top + CROP) // step, left // step : (left + CROP) // step]

    return cut(lesson)


def predict(network: Network, lessons: list[Lesson], variance: bool = False) -> Tensor:
    """What `deep_merge` adds to the adaptive merge, for bursts of any lengths at once."""
    views = Views(*map(torch.cat, zip(*(lesson.views for lesson in lessons), strict=True)))
    misfits = torch.cat([lesson.misfits for lesson in lessons])
    usable = torch.cat([lesson.usable for lesson in lessons])
    counts = torch.tensor([len(lesson.misfits) for lesson in lessons])
    owners = torch.repeat_interleave(counts).to(misfits.device)
    guides = zip(*(lesson.guide for lesson in lessons), strict=True)
    guide = Guide(*(torch.cat(each)[owners] for each in guides))
    parts = zip(reference_sums(views), network.weigher(misfits, guide, usable, 0.0), strict=True)
    sums = Sums(*(own.index_add(0, owners, part) for own, part in parts))
    return network.refiner(views, sums, variance)


def loss_of(errors: Tensor, importance: Tensor) -> Tensor:
    """Like a PSNR, but no crop counts for much more because it is easy."""
    return ((errors.square() * importance).mean((-3, -2, -1)) + 0.5).log().mean()
