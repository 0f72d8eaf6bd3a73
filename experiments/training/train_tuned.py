"""Train the preset `tuned`: the paper's merge, with τ and s that follow the noise level.

python -m experiments.training.train_tuned [-o torch_hdrplus/presets/tuned.json]
"""

from pathlib import Path

import torch_hdrplus as hp
from experiments.common import command_line
from experiments.training.sample_photos import COLOUR, linear_photos
from torch_hdrplus.learning import SyntheticDataset, tune
from torch_hdrplus.learning.synthesis.scenes import procedural_scene

BURSTS, STEPS, BATCH = 192, 250, 6


def main() -> None:
    parser = command_line(__doc__)
    shipped = Path(hp.__file__).parent / "presets" / "tuned.json"
    parser.add_argument("-o", "--output", type=Path, default=shipped)
    output = parser.parse_args().output

    scenes = linear_photos() + linear_photos(COLOUR[:3])
    scenes += [procedural_scene(640, 640, seed) for seed in range(len(scenes))]
    model = hp.HDRPlus(noise_exponents=(0, 0))
    dataset = SyntheticDataset(scenes, count=BURSTS)
    tuning = tune(model, dataset, steps=STEPS, batch=BATCH, bursts=BURSTS)
    notes = {
        "script": "experiments/training/train_tuned.py",
        "scenes": "photographs and procedural scenes",
    }
    model.save_preset(output, notes=notes)
    first, last = tuning.validations[0], tuning.validations[-1]
    print(f"Held-out PSNR: {first.psnr:.2f} dB before, {last.psnr:.2f} dB after. Wrote {output}")


if __name__ == "__main__":
    main()
