"""Train the preset `tuned`: the paper's merge, with τ and s that follow the noise level.

python -m experiments.training.train_tuned [-o torch_hdrplus/presets/tuned.json]
"""

from pathlib import Path

import torch_hdrplus as hp
from experiments.common import command_line
from experiments.training.sample_photos import COLOUR, linear_photos
from torch_hdrplus.learning import SyntheticDataset, tune
from torch_hdrplus.learning.synthesis.scenes import procedural_scene

BATCH = 6
NOTES = {
    "script": "experiments/training/train_tuned.py",
    "scenes": "photographs and procedural scenes",
}


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("tuned.json"))
    parser.add_argument("--bursts", type=int, default=192)
    parser.add_argument("--steps", type=int, default=250)
    options = parser.parse_args()

    scenes = linear_photos() + linear_photos(COLOUR[:3])
    scenes += [procedural_scene(640, 640, seed) for seed in range(len(scenes))]
    model = hp.HDRPlus(noise_exponents=(0, 0))
    dataset = SyntheticDataset(scenes, count=options.bursts)
    tuning = tune(model, dataset, steps=options.steps, batch=BATCH, bursts=options.bursts)
    model.save_preset(options.output, notes=NOTES)
    first, last = tuning.validations[0], tuning.validations[-1]
    print(f"Held-out PSNR: {first.psnr:.2f} dB before, {last.psnr:.2f} dB after")


if __name__ == "__main__":
    main()
