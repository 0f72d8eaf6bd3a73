"""The pictures that `hdrplus tune` and `hdrplus eval` draw. Only this module needs matplotlib."""

import math

import numpy as np
import torch
from matplotlib.figure import Figure

from torch_hdrplus.learning.evaluation import Evaluation
from torch_hdrplus.learning.training.tuning import Tuning
from torch_hdrplus.merging.spectrum import shaping_curve
from torch_hdrplus.model import HDRPlus


def plot_tuning(tuning: Tuning, start: HDRPlus, tuned: HDRPlus) -> Figure:
    """The loss over the steps, and the shaping curve before and after."""
    figure = Figure((9, 3.4), layout="constrained")
    losses, curves = figure.subplots(1, 2)
    steps = range(1, len(tuning.losses) + 1)
    losses.plot(steps, tuning.losses, color="0.7", linewidth=0.8, label="training crops")
    steps_seen, held_out, _ = zip(*tuning.validations, strict=True)
    losses.plot(steps_seen, held_out, "o-", markersize=4, label="held out")
    if min(*tuning.losses, *held_out) > 0 and held_out[-1] < 0.2:
        losses.set_yscale("log")
    losses.set(xlabel="step", ylabel="loss, relative to the start", title="Loss")

    tile = tuned.alignment.tiles[0]
    radii = torch.linspace(0, tile / math.sqrt(2), 200)
    for model, name, style in ((start, "start", "--k"), (tuned, "tuned", "-")):
        s, slopes = model.s.item(), model.slopes.detach().cpu()
        label = f"{name}: τ = {model.tau.item():.3g}, s = {s:.3g}"
        curves.plot(
            radii.numpy(), s * shaping_curve(slopes, radii, tile).numpy(), style, label=label
        )
    curves.set(xlabel="|ω|, in bins", ylabel="s f(|ω|)", title="Noise shaping")
    for axes in (losses, curves):
        axes.grid(alpha=0.3)
        axes.legend()
    return figure


def plot_evaluation(evaluation: Evaluation, against: str) -> Figure:
    """The PSNR of the reference and of the merge, for the bursts in order of the reference's."""
    figure = Figure((8, 3.8), layout="constrained")
    axes = figure.subplots()
    pairs = sorted(
        (row["reference_psnr"], row["merged_psnr"]) for row in evaluation.scores.values()
    )
    values = np.array(pairs).T
    places, size = np.arange(1, len(pairs) + 1), 5 if len(pairs) < 200 else 2
    axes.vlines(places, *values, color="0.85", linewidth=size / 5)
    for row, name in zip(values, ("reference", "merged"), strict=True):
        label = f"{name}: mean {evaluation.mean(f'{name}_psnr'):.2f} dB"
        axes.plot(places, row, "o", markersize=size, label=label)
    axes.set(xlabel="burst, by the PSNR of its reference", ylabel="dB", title=against)
    axes.locator_params(axis="x", integer=True)
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
