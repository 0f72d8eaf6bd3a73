"""How much is lost by tuning without a target? Scores are on other bursts, against their truth.

python -m experiments.benchmarks.blind_tuning
"""

from dataclasses import replace

import torch_hdrplus as hp
from experiments.common import command_line, print_header, print_row
from experiments.training.sample_photos import linear_photos
from torch_hdrplus.learning import Example, SyntheticDataset, evaluate, tune

# The range of ISO, and the variance that the bursts' noise model states over the true one.
TRIALS = [((100, 6400), 1), ((3200, 3200), 1), ((100, 6400), 0.5), ((100, 6400), 2)]


class Misstated(SyntheticDataset):
    def __init__(self, share: float, *photos, **settings) -> None:
        super().__init__(*photos, **settings)
        self.share = share

    def example(self, index: int) -> Example:
        example = super().example(index)
        return replace(
            example, burst=replace(example.burst, noise=self.share * example.burst.noise)
        )


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--rows", type=int, default=len(TRIALS), help="how many trials to run")
    trials = TRIALS[: parser.parse_args().rows]
    print_header("ISO", "Stated noise", "`paper`", "Tuned on the truth", "Tuned with no target")
    for iso, share in trials:
        scenes = linear_photos()
        training = Misstated(share, scenes[::2], count=21, iso=iso, seed=1)
        testing = Misstated(share, scenes[1::2], count=18, iso=iso, seed=2)
        paper, supervised, blind = hp.HDRPlus(), hp.HDRPlus(), hp.HDRPlus()
        tune(supervised, training)
        tune(blind, training, target="none")
        scores = [evaluate(m, testing).mean("merged_psnr") for m in (paper, supervised, blind)]
        print_row(" to ".join(map(str, dict.fromkeys(iso))), f"x {share}", *scores)


if __name__ == "__main__":
    main()
