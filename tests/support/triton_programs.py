"""Helps Triton's interpreter: it runs a few chosen programs of a launch, and runs them faster."""

import sys
from contextlib import contextmanager
from unittest.mock import patch


def hasten_interpreter():
    """It sets up the language again at each call of a function, where once a launch is enough."""
    from triton.runtime import interpreter

    set_up, ready = interpreter._patch_lang, set()

    def once(function):
        home = function.__module__.partition(".")[0]
        if sys._getframe(1).f_code is interpreter.GridExecutor.__call__.__code__:
            ready.clear()
        elif home in ready:
            return None
        else:
            ready.add(home)
        return set_up(function)

    return patch.object(interpreter, "_patch_lang", once)


@contextmanager
def renumbered(numbers, before_each=lambda: None):
    """Within it, program k of a launch believes that it is `numbers[k]`."""
    from triton.runtime.interpreter import interpreter_builder as builder

    def begin(x, y, z):
        before_each()
        builder.grid_idx = numbers[x], y, z

    with patch.object(builder, "set_grid_idx", begin):
        yield
