"""Programs written against a release keep working, and nothing becomes public by accident."""

from pathlib import Path

import pytest

import torch_hdrplus as hp
from tests.support.interface import from_text, public_interface

HERE = Path(__file__).parent
RELEASES = {
    release: from_text((HERE / folder / "interface.txt").read_text())
    for release, folder in (("7afbbac", "released"), ("ab29759", "released-ab29759"))
}
# The lines that are new, or have grown, since the last release.
ADDED = from_text((HERE / "added.txt").read_text())


@pytest.fixture(scope="module")
def today():
    return public_interface()


def test_the_public_interface_is_the_listed_one(today):
    assert today == RELEASES["ab29759"] | ADDED


def positional(arguments):
    return arguments[: arguments.index("*")] if "*" in arguments else arguments


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_call_is_still_valid(today, release):
    for name, before in RELEASES[release].items():
        now = today[name]
        assert set(before or ()) <= set(now or ()), name
        if before is not None and not name.startswith("hdrplus"):
            assert positional(now)[: len(positional(before))] == positional(before), name
            assert all("=" in new or new == "*" for new in set(now) - set(before)), name


def test_the_attributes_of_the_modules():
    model, finisher = hp.HDRPlus(), hp.Finisher()
    assert list(model.factors) == ["tau", "s", "slopes"]
    assert (model.adaptive, model.noise_exponents) == (None, None)
    assert (model.alignment, model.backend) == (hp.AlignSettings(), "auto")
    assert finisher.backend == "auto" and finisher.sharpen.enabled
