"""Scores under the KPN protocol on our own pictures. This is NOT the official test set.

python -m experiments.benchmarks.kpn_protocol [PRESET ...]

The bursts are written in the official files' format and read back, as those would be.
"""

import tempfile
from pathlib import Path

import numpy as np
import torch

import torch_hdrplus as hp
from experiments.common import command_line, print_header, print_row
from torch_hdrplus.core.srgb import encode_srgb
from torch_hdrplus.learning import KPNDataset, evaluate, kpn_burst
from torch_hdrplus.learning.datasets.kpn import GAINS
from torch_hdrplus.learning.synthesis.scenes import procedural_scene

PICTURES = 24
# Four times the official 202 x 320, and room for the shifts.
PHOTO_SIZE = (4 * 202 + 128, 4 * 320 + 128)
# Far from the seeds of the scenes that the presets were trained on.
FIRST_SEED = 1_000_000


def write_set(path: Path, photos: list[torch.Tensor]) -> Path:
    made = [kpn_burst(photo, gain, seed) for gain in GAINS for seed, photo in enumerate(photos)]
    shot, read = np.sqrt([one.burst.noise[0].tolist() for one in made]).T
    np.savez(
        path,
        noisy=np.stack([one.burst.frames.permute(2, 3, 0, 1).squeeze(-1).numpy() for one in made]),
        truth=np.stack([one.target.permute(1, 2, 0).squeeze(-1).numpy() for one in made]),
        white_level=[one.white_level for one in made],
        sig_read=read,
        **{"sig_shot" if len(photos[0]) == 1 else "sqrt_sig_shot": shot},
    )
    return path


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("presets", nargs="*", default=["paper", "tuned", "adaptive", "deep"])
    presets = parser.parse_args().presets

    scenes = (procedural_scene(*PHOTO_SIZE, FIRST_SEED + number) for number in range(PICTURES))
    colour = [encode_srgb(scene).clamp(0, 1) for scene in scenes]
    print("Not the official set: these figures cannot be compared with published ones.\n")
    print_header("", *(f"Gain {gain}" for gain in GAINS))
    for kind, photos in (("Grey", [p.mean(0, keepdim=True) for p in colour]), ("Colour", colour)):
        with tempfile.TemporaryDirectory() as folder:
            dataset = KPNDataset(write_set(Path(folder, "set.npz"), photos))
            results = {name: evaluate(hp.HDRPlus.from_preset(name), dataset) for name in presets}
        rows = [("one frame", results[presets[0]], "reference_psnr")]
        rows += [(f"`{name}`", result, "merged_psnr") for name, result in results.items()]
        for label, result, score in rows:
            means = (result.mean(score, f"gain {gain}/") for gain in GAINS)
            print_row(f"{kind}, {label}", *means)


if __name__ == "__main__":
    main()
