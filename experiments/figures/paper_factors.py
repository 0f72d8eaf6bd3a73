"""The paper's figures on τ, on s and on overlapped tiles, made from a synthetic burst.

python -m experiments.figures.paper_factors [-o docs/images]
"""

import math
from itertools import product

import torch
from matplotlib.figure import Figure

import torch_hdrplus as hp
from experiments.figures.panels import output_folder
from torch_hdrplus.core.tiles import aligned_tiles
from torch_hdrplus.learning import psnr, synthetic_burst

TILE = 16
SHOWN = (slice(150, 390), slice(130, 370))
# Seams between tiles show best in a close view, under a strong spatial filter.
SHOWN_CLOSE, STRONG_S = (slice(250, 370), slice(250, 370)), 30


def merge_without_overlap(burst: hp.Burst, motion: torch.Tensor) -> torch.Tensor:
    """Every other tile of the grid, merged by the paper's filters and laid down with no window.

    `hp.merge` always blends. But if a tile repeats without end, the four tiles over a pixel are
    circular shifts of one another, which the filters treat alike, and the windows sum to 1.
    """
    planes, height, width = burst.frames.shape[1:]
    places = list(product(range(height // TILE), range(width // TILE)))
    rows, columns = (2 * torch.tensor(places) + 1).T
    tiles = aligned_tiles(burst.frames, motion, TILE, rows, columns).transpose(0, 1)
    still = torch.zeros(len(burst.frames), 5, 5, 2, dtype=torch.long)
    merged = hp.merge(tiles.repeat(1, 1, 1, 2, 2), still, burst.noise, s=STRONG_S)
    middle = slice(TILE // 2, -TILE // 2)
    unshifted = merged[..., middle, middle].roll((TILE // 2, TILE // 2), (-2, -1))
    grid = unshifted.view(height // TILE, width // TILE, planes, TILE, TILE)
    return grid.permute(2, 0, 3, 1, 4).reshape(planes, height, width)


@torch.no_grad()
def main() -> None:
    folder = output_folder(__doc__)

    example = synthetic_burst(
        size=(512, 512), noise=(5e-3, 2e-5), exposure=0.8, objects=3, speed=24, seed=4
    )
    burst = example.burst
    motion, reference = hp.align(burst.frames), burst.frames[0]

    def merge(tau: float = 75, s: float = 0.1) -> torch.Tensor:
        return hp.merge(burst.frames, motion, burst.noise, tau, s)

    figures = {
        "tau": {
            "τ = 0, the reference": merge(0, 0),
            "τ = 75": merge(75, 0),
            "τ = ∞": merge(math.inf, 0),
            "mean, not aligned": burst.frames.mean(0),
        },
        "s": {
            "reference": reference,
            "s = 0": merge(s=0),
            "s = 10": merge(s=10),
            "s = 10¹²": merge(s=1e12),
        },
        "overlap": {
            "reference": reference,
            "no overlap": merge_without_overlap(burst, motion),
            "overlap and window": merge(s=STRONG_S),
        },
    }
    plain = hp.Finisher(look=False, hot_pixels=False, chroma_denoise=False)
    for name, panels in figures.items():
        part = SHOWN_CLOSE if name == "overlap" else SHOWN
        figure = Figure((2.5 * len(panels), 2.75), layout="constrained")
        for axes, (title, planes) in zip(
            figure.subplots(1, len(panels)), panels.items(), strict=True
        ):
            axes.imshow(plain(planes, burst.metadata).permute(1, 2, 0)[part].numpy())
            axes.set_title(f"{title}: {psnr(planes, example.target):.1f} dB", fontsize=10)
            axes.set_axis_off()
        figure.savefig(folder / f"paper-{name}.jpg", dpi=100, pil_kwargs={"quality": 88})


if __name__ == "__main__":
    main()
