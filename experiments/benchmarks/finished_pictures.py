"""What the command makes of a real camera's finished pictures, against a plain mean.

    python -m experiments.benchmarks.finished_pictures [PRESET ...]

The score is the PSNR in sRGB of the 16-bit TIFF that the command writes. It needs `tripod/`.
"""

import tempfile
from pathlib import Path

from experiments.common import command_line, print_header, print_row, required_data
from tests.support.tripod import Tripod


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("presets", nargs="*", default=["paper", "adaptive", "deep"])
    tripod = Tripod(required_data("tripod"))
    bursts = {f"{count} frames": tripod.pictures[:count] for count in (8, 3, 2)}
    bursts["8, shaken"] = tripod.shaken()
    print_header("", *bursts)
    print_row("One frame", *(tripod.score(each[0]) for each in bursts.values()))
    means = [tripod.score(tripod.plain_mean(each)) for each in bursts.values()]
    print_row("A plain mean", *means)
    for name in parser.parse_args().presets:
        with tempfile.TemporaryDirectory() as folder:
            results = [
                tripod.processed(Path(folder, str(at)), each, "--preset", name)
                for at, each in enumerate(bursts.values())
            ]
        print_row(f"`{name}`", *map(tripod.score, results))


if __name__ == "__main__":
    main()
