"""Merging of aligned tiles in the frequency domain (section 4 of the paper, and beyond).

`paper.py` and `adaptive/equations.py` say what happens to a tile. `schedule.py` runs that over the
grid, and `dispatch.py` decides whether a kernel does the work instead.

To the equations, a tile is a tiny burst: `(..., Z, C, n, n)` pixels, where Z is 1 for the reference
and N - 1 for the other frames. Its spectra are complex `(..., Z, C, n, m)`, with m = n/2 + 1. All
other values broadcast against those. The leading dimensions are (bursts, rows, columns) of tiles.
"""

FRAMES, PLANES, BINS = -4, -3, (-2, -1)
