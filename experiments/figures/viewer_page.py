"""The viewer's page with the burst `window/`, for the README. It needs Chromium.

python -m experiments.figures.viewer_page [-o docs/images]
"""

import cv2
import numpy as np

from experiments.common import required_data
from experiments.figures.panels import output_folder, write_sheet
from tests.support.browser import browser, open_page, viewer


def main() -> None:
    folder, burst = output_folder(__doc__), required_data("window")
    # From beside the burst, so that the page shows no path of the machine.
    with viewer(burst.name, folder=burst.parent) as running, browser() as program:
        page = open_page(program, running.address)
        page.wait_for_timeout(5000)
        shot = np.frombuffer(page.screenshot(), np.uint8)
    write_sheet(folder / "viewer.jpg", cv2.imdecode(shot, cv2.IMREAD_COLOR), quality=88)


if __name__ == "__main__":
    main()
