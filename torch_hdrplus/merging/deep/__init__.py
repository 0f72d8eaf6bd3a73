"""The adaptive merge with a small network after it. docs/deep.md gives the design.

`merge.py` runs it: three adaptive merges (`views.py`), a second alignment pixel by pixel
(`realignment.py`), learned weights for its frames (`weighing.py`), and a U-Net (`refiner.py`).
All pictures here are `(B, C, H, W)`, with sides that are multiples of `CELL`.
"""

CELL = 4
PLANE_COUNTS = (1, 3, 4)
