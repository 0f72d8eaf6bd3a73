"""The adaptive merge. A program holds all planes of a tile, as `(DEPTH, n, n)` arrays.

DEPTH is the number of planes, up to a power of two; a plane beyond the last repeats it, and has no
part in any component. A spectrum is n x n too, and is 0 to the right of its m columns. One number
for each plane has the shape `(DEPTH, 1, 1)`, and a matrix between planes `(DEPTH, DEPTH, 1, 1)`.
"""
