"""Our demosaicking beside LibRaw's AHD, on mosaicked photographs.

    python -m experiments.benchmarks.demosaicking

Each photograph is mosaicked twice: from its sRGB values, as the literature does, and from linear
light, as a sensor does. Both are scored on sRGB values, without a border of 10 pixels.
"""

import cv2
import numpy as np
import skimage.data

from experiments.common import command_line, optional_data, print_header, print_row
from tests.support.demosaicking import as_tensor, scores


def main() -> None:
    command_line(__doc__).parse_args()
    # The model's constants were chosen on other photographs than these.
    names = ("astronaut", "chelsea", "coffee", "hubble_deep_field", "retina")
    photographs = {name: getattr(skimage.data, name)() for name in names}
    if clip := optional_data("video"):
        photographs["video frame"] = cv2.imread(str(clip / "00000028.png"))[..., ::-1]
    print_header("Photograph", "AHD, sRGB", "Ours, sRGB", "AHD, linear", "Ours, linear")
    table = {
        name: (*scores(as_tensor(pixels), False), *scores(as_tensor(pixels), True))
        for name, pixels in photographs.items()
    }
    table["Mean"] = tuple(np.mean(list(table.values()), axis=0))
    for name, row in table.items():
        print_row(name, *map(float, row))


if __name__ == "__main__":
    main()
