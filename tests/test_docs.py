"""The examples of the README and the guide run, and every link in the docs leads somewhere."""

import re
from pathlib import Path

import pytest

from torch_hdrplus.io.writers.dng import write_camera_dng
from torch_hdrplus.learning import synthetic_burst

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_examples(page):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(block, names)
    return names


def test_the_readme_writes_both_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    burst = synthetic_burst(size=(96, 128), frames=3, seed=0).burst
    for index, planes in enumerate(burst.frames):
        write_camera_dng(f"hdrplus-demo/burst/{index}.dng", planes, burst.metadata, iso=800)
    run_examples(ROOT / "README.md")
    assert (tmp_path / "merged.dng").is_file() and (tmp_path / "final.jpg").is_file()


def test_the_guide_reaches_the_flow_with_a_gradient():
    assert run_examples(ROOT / "docs" / "guide.md")["flow"].grad.abs().sum() > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.is_file(), name
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
