"""Gradient tuning of τ and s on crops, against a grid search on the whole bursts.

python -m experiments.figures.grid_search [-o docs/images]
"""

import numpy as np
import torch
from matplotlib.figure import Figure

import torch_hdrplus as hp
from experiments.figures.panels import output_folder
from torch_hdrplus.learning import SyntheticDataset, psnr, tune

TAUS, STRENGTHS = np.geomspace(32, 2048, 13), np.geomspace(0.06, 60, 19)


def main() -> None:
    output = output_folder(__doc__) / "grid-search.png"

    dataset = SyntheticDataset(count=10, size=(384, 384), iso=(400, 3200))
    model, path = hp.HDRPlus(), []
    tuning = tune(
        model,
        dataset,
        train=["tau", "s"],
        steps=80,
        report=lambda _: path.append((model.tau.item(), model.s.item())),
    )
    items = [dataset[dataset.names.index(name)] for name in tuning.training_bursts]
    frames, noise, truth = (
        torch.stack([item[key] for item in items]) for key in ("frames", "noise", "target")
    )
    motion = hp.align(frames).long()

    def score(tau: float, s: float) -> float:
        return psnr(hp.merge(frames, motion, noise, tau, s), truth).mean().item()

    grid = np.array([[score(tau, s) for tau in TAUS] for s in STRENGTHS])
    row, column = np.unravel_index(grid.argmax(), grid.shape)
    if row in (0, len(STRENGTHS) - 1) or column in (0, len(TAUS) - 1):
        raise SystemExit("the best point lies on the edge of the grid: widen it")
    points = {"paper": path[0], "grid": (TAUS[column], STRENGTHS[row]), "gradient": path[-1]}
    for name, (tau, s) in points.items():
        print(f"{name}: τ {tau:.1f}, s {s:.2f}, mean PSNR {score(tau, s):.3f} dB")

    figure = Figure((5.6, 3.9), layout="constrained")
    axes = figure.subplots()
    levels = grid.max() - np.array([3, 2, 1.5, 1, 0.5, 0.2, 0.05])
    contours = axes.contour(TAUS, STRENGTHS, grid, levels, colors="0.45", linewidths=0.8)
    axes.clabel(contours, fmt="%.2f", fontsize=8, inline=False)
    axes.plot(*np.transpose(path), ".-", color="C3", linewidth=0.8, markersize=2)
    for (name, point), style in zip(points.items(), ("ks", "C0D", "C3*"), strict=True):
        axes.plot(*point, style, markersize=11 if "*" in style else 6, label=name)
    axes.set(xscale="log", yscale="log", xlabel="τ", ylabel="s", title="Mean PSNR, in dB")
    axes.legend(loc="lower right")
    figure.savefig(output, dpi=100)


if __name__ == "__main__":
    main()
