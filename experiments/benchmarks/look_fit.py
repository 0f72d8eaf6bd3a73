"""Fit the finisher's look to final pictures: ones whose settings we know, and Google's own.

    python -m experiments.benchmarks.look_fit

The second trial needs google-result (see docs/data.md), a merged.dng of Google's with its
final.jpg. That merge stands in for a burst of one frame, and only the look is trained.
"""

import shutil
import tempfile
from pathlib import Path

import torch_hdrplus as hp
from experiments.common import command_line, optional_data
from tests.support.stand_in import MERGED_LEVELS, RESULTS, write_stand_in
from torch_hdrplus.io.writers.dng import write_camera_dng
from torch_hdrplus.learning import GoogleDataset, tune

LOOK = {
    "white_balance": {"red": 1.1},
    "colour_matrix": {"saturation": 1.3},
    "auto_gain": {"key": 0.12},
    "contrast": {"amount": 0.6},
    "sharpen": {"fine": 1.5},
}


def fit(root: Path, model: hp.HDRPlus, train: list[str] | None) -> hp.Finisher:
    finisher = hp.Finisher()
    tuning = tune(model, GoogleDataset(root), target="final", finisher=finisher, train=train)
    first, last = tuning.validations[0], tuning.validations[-1]
    print(f"  held-out PSNR in sRGB: {first.psnr:.2f} dB before, {last.psnr:.2f} dB after")
    return finisher


def known_look(root: Path) -> None:
    print("A known look, over a merge with τ = 20 and s = 1")
    write_stand_in(root, hp.HDRPlus(20, 1), count=8, size=(480, 640), finisher=hp.Finisher(**LOOK))
    model = hp.HDRPlus()
    found = fit(root, model, None).settings()
    for stage, settings in LOOK.items():
        for name, wanted in settings.items():
            print(f"  {stage}.{name}: {found[stage][name]:.3f} for {wanted}")
    print(f"  τ {model.tau.item():.1f}, s {model.s.item():.2f}")


def googles_look(root: Path, source: Path) -> None:
    print("Google's picture, with parts of it held out")
    burst, results = hp.read_burst(source / "merged.dng", pattern="GRBG"), root / RESULTS / "one"
    frame = root / "bursts" / "one" / "payload_N000.dng"
    write_camera_dng(frame, burst.frames[0], burst.metadata, **MERGED_LEVELS)
    results.mkdir(parents=True)
    for name in ("merged.dng", "final.jpg"):
        shutil.copyfile(source / name, results / name)
    fit(root, hp.HDRPlus(s=0), ["look"])


def main() -> None:
    command_line(__doc__).parse_args()
    source = optional_data("google-result")
    with tempfile.TemporaryDirectory() as folder:
        known_look(Path(folder, "known"))
        if source is not None:
            googles_look(Path(folder, "google"), source)


if __name__ == "__main__":
    main()
