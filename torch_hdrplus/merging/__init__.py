"""Merging of aligned tiles in the frequency domain (section 4 of the paper, and beyond).

`paper.py` and `adaptive/` say what happens to a tile. `schedule.py` runs that over the grid.

They work on a block of b bursts and y by x tiles at a time. Its pixels are
`(b, Z, y, x, C, n, n)`, where Z is 1 for the reference and N - 1 for the other frames. All else has
the same seven dimensions, with 1 where it does not vary.
"""

FRAMES, PLANES = -6, -3
