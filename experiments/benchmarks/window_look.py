"""The three kinds of finishing on a real scene of high range, in CIELAB's units.

    python -m experiments.benchmarks.window_look [-o PICTURE.jpg]

It needs the window burst; see docs/data.md. The picture shows the three side by side.
"""

from pathlib import Path

import torch

import torch_hdrplus as hp
from experiments.common import command_line, print_header, print_row, required_data
from tests.support.looks import finishes, window_figures


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("-o", "--output", type=Path)
    output = parser.parse_args().output

    pictures = finishes(hp.read_burst(required_data("window")), "adaptive")
    columns = [window_figures(picture, pictures["minimal"]) for picture in pictures.values()]
    print_header("", *pictures)
    for name in columns[0]:
        print_row(name, *(float(column[name]) for column in columns))
    if output:
        hp.write_picture(output, torch.cat(list(pictures.values()), -1))


if __name__ == "__main__":
    main()
