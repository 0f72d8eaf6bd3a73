"""`hdrplus view` in a process of its own, and a browser to use it with."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from typing import NamedTuple

import cv2
import numpy as np

# Without these Chromium keeps trying to reach its maker.
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


class Viewer(NamedTuple):
    address: str
    process: subprocess.Popen


def chromium():
    """The browser's program, or None."""
    names = filter(None, [os.environ.get("HDRPLUS_TEST_BROWSER"), "chromium", "chromium-browser"])
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def viewer(*arguments, folder=None, environment=None):
    command = [sys.executable, "-m", "torch_hdrplus", "view", "--no-browser", "--port=0"]
    with subprocess.Popen(
        [*command, *map(str, arguments)],
        cwd=folder,
        env=os.environ | (environment or {}),
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            address = re.search(r"http://[\d.:]+/", process.stdout.readline())
            assert address, "hdrplus view did not start"
            yield Viewer(address[0], process)
        finally:
            process.terminate()


@contextmanager
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium(), args=[*_QUIET, "--disable-gpu"])


def open_page(program, address, **options):
    """A tab as wide as a laptop's screen, once it shows a crop."""
    page = program.new_page(**options)
    page.set_viewport_size({"width": 1366, "height": 768})
    page.set_default_timeout(60_000)
    page.goto(address)
    page.wait_for_selector("#after")
    return page


def wait_for_command(page, text):
    """The command is shown together with the crop that it belongs to."""
    page.locator("#command pre").filter(has_text=text).wait_for()


def shown_picture(page, selector):
    """`(rows, columns, 3)` RGB of an image on the page."""
    data = page.request.get(page.locator(selector).evaluate("image => image.src")).body()
    return cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR)[..., ::-1]
