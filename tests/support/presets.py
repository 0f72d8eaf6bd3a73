"""For tests that take the `model` fixture."""

import pytest

# What these tests ask is particular to tiles. tests/merging/test_deep.py has their counterparts.
without_network = pytest.mark.parametrize("model", ["paper", "tuned", "adaptive"], indirect=True)
