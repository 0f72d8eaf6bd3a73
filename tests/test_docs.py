"""The docs' examples run, and their links, names, flags and scripts exist."""

import pkgutil
import re
from pathlib import Path

import pytest

import torch_hdrplus as hp
from tests.support.interface import public_interface
from torch_hdrplus import learning
from torch_hdrplus.io.writers.dng import write_camera_dng

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
PAGES = {page.name: page for page in sorted([*ROOT.glob("*.md"), *DOCS.glob("*.md")])}
EXAMPLE = r"(?s)```python\n(.*?)```"


def found(pattern, page):
    return re.findall(pattern, page.read_text("utf-8"), re.MULTILINE)


# What a page's examples must leave behind, besides running.
OUTCOMES = {
    "README.md": lambda _: Path("merged.dng").is_file() and Path("final.jpg").is_file(),
    "guide.md": lambda names: names["flow"].grad.any() and names["encoder"].weight.grad.any(),
    "baseline.md": lambda names: all(
        one < paper < adaptive
        for one, paper, adaptive in zip(*names["table"].values(), strict=True)
    ),
    "equations.md": lambda names: names["change"] > 1e-4 and names["threshold"].grad != 0,
    "finishing.md": lambda names: names["part"].shape == (3, 80, 96),
}


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if found(EXAMPLE, page)])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    burst = learning.synthetic_burst(size=(96, 128), frames=3, seed=0).burst
    for index, planes in enumerate(burst.frames):
        write_camera_dng(f"hdrplus-demo/burst/{index}.dng", planes, burst.metadata, iso=800)
    names = {}
    for example in found(EXAMPLE, PAGES[name]):
        exec(example, names)
    assert name not in OUTCOMES or OUTCOMES[name](names)


@pytest.mark.parametrize("page", PAGES.values(), ids=PAGES)
def test_links_lead_somewhere(page):
    for name, anchor in found(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page):
        target = page.parent / name if name else page
        assert target.is_file(), name
        if anchor:
            titles = found(r"^#+ (.*)", target)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_reference_lists_the_public_names():
    public = [f"{each.__name__}.{name}" for each in (hp, learning) for name in each.__all__]
    assert sorted(found(r"^::: (.*)", DOCS / "reference.md")) == sorted(public)


def test_the_map_of_the_paper_names_functions():
    paths = found(r"`([a-z_]+(?:\.\w+){2,})`", DOCS / "algorithm.md")
    assert "merging.paper.temporal_filter" in paths
    for path in paths:
        module, _, name = f"torch_hdrplus.{path}".rpartition(".")
        assert pkgutil.resolve_name(f"{module}:{name}").__module__ == module


@pytest.mark.parametrize(("command", "name"), [("process", "commands.md"), ("tune", "learning.md")])
def test_every_flag_is_described(command, name):
    flags = {flag for flag in public_interface()[f"hdrplus {command}"] if flag.startswith("--")}
    assert flags - {"--output"} <= set(found(r"--[a-z-]+", PAGES[name]))


def test_the_docs_name_every_script_and_no_other():
    scripts = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for path in (ROOT / "experiments").rglob("*.py")
        if found(r'^if __name__ == "__main__"', path)
    }
    named = {name for page in PAGES.values() for name in found(r"\bexperiments(?:\.\w+)+", page)}
    assert named == scripts
