"""Every fused version of the torch ops, and the choice between them.

The torch ops define the results. A change to the maths goes into them first, and then into each
kernel that names their module as its twin. The one kernel with no torch ops behind it encodes the
DNG's tiles; libjpeg does that where it is not built.
"""

BACKENDS = ("auto", "torch", "native", "triton")
