"""PSNR of presets on the cases on which two networks were run, and on Kodak's still frames.

python -m experiments.benchmarks.versus_deep [PRESET ...] [--kodak FOLDER]

docs/data.md describes the cases. FOLDER holds Kodak's 24 photographs as PNG files.
"""

import math
from pathlib import Path
from statistics import mean

import cv2
import numpy as np
import torch

import torch_hdrplus as hp
from experiments.benchmarks.quality import psnr
from experiments.common import command_line, print_header, print_row, required_data

CASES = ("window", "video-3200", "video-12800", "kodak-05", "kodak-19", "kodak-23")
STILL_FRAMES, STILL_DEVIATION = 8, 25 / 255


def score(model: hp.HDRPlus, path: Path) -> float:
    """The truth of a real burst is noisy itself, and its variance is taken off the error."""
    with np.load(path) as case:
        frames, noise = (torch.from_numpy(case[key]).float() for key in ("frames", "noise"))
        merged = model(frames, noise, int(case["reference"])).double().numpy()
        errors = (merged - case["truth"])[:, case["scored"].astype(bool)] ** 2
        return -10 * math.log10(errors.mean() - float(case["truth_variance"]))


def still_score(model: hp.HDRPlus, path: Path, grey: bool) -> float:
    """Eight copies of a picture in sRGB, with Gaussian noise, clipped to [0, 1]."""
    picture = cv2.cvtColor(cv2.imread(str(path)), cv2.COLOR_BGR2GRAY if grey else cv2.COLOR_BGR2RGB)
    truth = torch.from_numpy(np.atleast_3d(picture)).permute(2, 0, 1) / 255
    noise = torch.randn(STILL_FRAMES, *truth.shape, generator=torch.Generator().manual_seed(0))
    frames = (truth + STILL_DEVIATION * noise).clamp(0, 1)
    return psnr(model(frames, (0.0, STILL_DEVIATION**2)).clamp(0, 1), truth)


@torch.no_grad()
def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("presets", nargs="*", default=["paper", "tuned", "adaptive", "deep"])
    parser.add_argument("--kodak", type=Path, metavar="FOLDER")
    args, folder = parser.parse_args(), required_data("versus-deep")
    pictures = sorted(args.kodak.glob("*.png")) if args.kodak else []
    if args.kodak and not pictures:
        parser.error(f"{args.kodak} holds no PNG files")
    print_header("", *CASES, "Mean", *["Still, grey", "Still, RGB"] * bool(pictures))
    for name in args.presets:
        model = hp.HDRPlus.from_preset(name)
        scores = [score(model, folder / f"{case}.npz") for case in CASES]
        stills = [
            mean(still_score(model, path, grey) for path in pictures)
            for grey in (True, False) * bool(pictures)
        ]
        print_row(f"`{name}`", *scores, mean(scores), *stills)


if __name__ == "__main__":
    main()
