"""The three kinds of finishing on a well-lit and a dark synthetic burst, for docs/finishing.md.

python -m experiments.figures.finishing_scenes [-o docs/images]
"""

import numpy as np

from experiments.figures.panels import output_folder, panel, write_sheet
from tests.support.looks import DAYLIGHT, DUSK, finishes, synthetic


def main() -> None:
    folder, rows = output_folder(__doc__), []
    for burst in (synthetic("astronaut", *DAYLIGHT), synthetic("rocket", *DUSK)):
        pictures = finishes(burst, "adaptive")
        rows.append(np.hstack([panel(picture, name) for name, picture in pictures.items()]))
    write_sheet(folder / "finishing-scenes.jpg", np.vstack(rows), quality=80)


if __name__ == "__main__":
    main()
