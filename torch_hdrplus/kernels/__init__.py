"""Every fused version of the torch ops, and the choice between them.

The torch ops define the results. A change to the maths goes into them first, and then into each
kernel that names their module as its twin. Until then, `trial.py` keeps that kernel out of use.

One kernel has no torch ops behind it. It encodes the DNG's tiles, which libjpeg does otherwise.
"""

BACKENDS = ("auto", "torch", "native", "triton")
