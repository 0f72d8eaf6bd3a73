"""PSNR of `super_resolve` and of the demosaicked merge, on bursts of Kodak's photographs.

python -m experiments.benchmarks.full_colour FOLDER [PRESET ...]

FOLDER holds the 24 photographs as 1.png to 24.png; see docs/data.md.
"""

import tempfile
from pathlib import Path

import cv2
import numpy as np
import torch
from torch.nn import functional

import torch_hdrplus as hp
from experiments.common import command_line, print_header, print_row
from tests.support.colour_bursts import (
    BORDER,
    colour_burst,
    colour_score,
    mosaic_of,
    write_synthetic_burst,
)
from torch_hdrplus.learning import evaluate, open_dataset, psnr

SIX, SCALES, ISOS = (1, 5, 8, 13, 19, 23), (1, 2), (25, 200, 1600)
HARD = {
    "Tripod, ISO 25": {"iso": 25, "shake": 0},
    "Tripod, ISO 1600": {"iso": 1600, "shake": 0},
    "One frame, ISO 25": {"iso": 25, "count": 1},
    "One frame, ISO 1600": {"iso": 1600, "count": 1},
    "ISO 6400": {"iso": 6400},
    "The moving patch's path, ISO 25": {"iso": 25},
    "The moving patch's path, ISO 1600": {"iso": 1600},
}


def both(model, frames: np.ndarray, noise, scale: int) -> list[torch.Tensor]:
    """The demosaicked merge, enlarged bicubically, and the full-colour merge."""
    planes = hp.pack(torch.from_numpy(frames), "RGGB")
    usual = hp.demosaic(model(planes, noise))[None]
    usual = functional.interpolate(usual, scale_factor=scale, mode="bicubic")[0]
    return [usual, model.super_resolve(planes, noise, scale=scale)]


def scores(model, photos, scale: int, path_only: bool = False, **shot) -> np.ndarray:
    """`(photograph, 2)` of `both`."""
    rows = []
    for number in SIX:
        case = colour_burst(photos[number], scale, seed=number, **shot)
        top, left = case.truth.shape[1] // 3 - BORDER, case.truth.shape[2] // 4 - BORDER
        part = np.s_[:, top : top + 150, left : left + 206] if path_only else np.s_[:]
        results = both(model, case.frames, case.noise, scale)
        rows.append([colour_score(result[part], case.truth[part]) for result in results])
    return np.array(rows)


def wronski(model, photo: np.ndarray, seed: int) -> list[float]:
    """15 noiseless mosaics of the sRGB values, at Gaussian shifts of 2 px rounded to whole ones."""
    truth, rng = np.float32(photo / 255), np.random.default_rng(seed)
    frames = []
    for index in range(15):
        warp = np.hstack([np.eye(2), 2 * rng.normal(size=(2, 1)) * (index > 0)])
        size = truth.shape[1::-1]
        view = cv2.warpAffine(truth, warp, size, None, cv2.INTER_NEAREST, cv2.BORDER_REFLECT)
        frames.append(mosaic_of(view))
    truth = torch.from_numpy(truth).permute(2, 0, 1)
    return [psnr(x.clamp(0, 1), truth).item() for x in both(model, np.stack(frames), (0.0, 0.0), 1)]


def report(preset: str, photos: dict[int, np.ndarray], synthetic: Path) -> None:
    model = hp.HDRPlus.from_preset(preset)
    print_header(f"`{preset}`: scale, ISO", *(f"{s}, {iso}" for s in SCALES for iso in ISOS))
    means = np.array([scores(model, photos, s, iso=iso).mean(0) for s in SCALES for iso in ISOS])
    print_row("Demosaicked", *means[:, 0])
    print_row("`super_resolve`", *means[:, 1])

    print()
    print_header("Gain", *(f"{kind}, scale {s}" for s in SCALES for kind in ("Mean", "Least")))
    for name, shot in HARD.items():
        gains = [np.diff(scores(model, photos, s, "path" in name, **shot)) for s in SCALES]
        print_row(name, *(f"{of(each):+.2f}" for each in gains for of in (np.mean, np.min)))

    usual, own = np.mean([wronski(model, photo, seed) for seed, photo in photos.items()], 0)
    print(f"\nWronski's protocol: {usual:.2f} demosaicked, {own:.2f} by `super_resolve`")
    result = evaluate(model, open_dataset(synthetic))
    usual, own = result.mean("reference_psnr"), result.mean("merged_psnr")
    print(f"SyntheticBurst's recipe: {usual:.2f} for one frame, {own:.2f} by `super_resolve`\n")


@torch.no_grad()
def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("presets", nargs="*", default=["adaptive"])
    args = parser.parse_args()
    photos = {number: cv2.imread(str(args.folder / f"{number}.png")) for number in range(1, 25)}
    if any(photo is None for photo in photos.values()):
        parser.error(f"{args.folder} must hold 1.png to 24.png")
    photos = {number: photo[..., ::-1] for number, photo in photos.items()}
    with tempfile.TemporaryDirectory() as folder:
        for number, photo in photos.items():
            write_synthetic_burst(Path(folder), number, photo, seed=number)
        for preset in args.presets:
            report(preset, photos, Path(folder))


if __name__ == "__main__":
    main()
