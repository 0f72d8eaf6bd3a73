"""The full-colour merge: the picture that best explains the raw samples of all frames.

docs/full-colour.md derives it. Pictures are `(B, C, rows, columns)`. Samples lie in blocks, as
`(B, y, x, N, P, n, n)`: each of the P planes of each of the N frames, in y by x blocks.
"""

PLANES, PIXELS = -3, (-2, -1)

# The side n of a block, in pixels of a plane. Block (i, j) is centred on the pixel (n i, n j).
BLOCK = 8
