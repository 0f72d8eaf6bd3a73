"""From merged planes to a picture (section 5 of the paper). Only `Finisher` is public.

`metering.py` measures the whole picture on a small copy, and `stage_order.py` then runs the
functions of `stages/` on each tile. `simplified.py` is the paper's own, shorter pipeline.

Besides the letters in `core/burst.py`, K counts a camera's colours. A stage that looks at
neighbours returns only the pixels whose neighbours it was given, so its result is smaller than its
input by the stage's reach on every side. That makes a picture finished in tiles equal one finished
whole.
"""
