"""Runs a few chosen programs of a launch in Triton's interpreter, where all would take hours."""

from contextlib import contextmanager
from unittest.mock import patch


@contextmanager
def renumbered(numbers, before_each=lambda: None):
    """Within it, program k of a launch believes that it is `numbers[k]`."""
    from triton.runtime.interpreter import interpreter_builder as builder

    def begin(x, y, z):
        before_each()
        builder.grid_idx = numbers[x], y, z

    with patch.object(builder, "set_grid_idx", begin):
        yield
