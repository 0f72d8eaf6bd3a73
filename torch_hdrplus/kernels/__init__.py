"""Every fused version of the torch ops, and the choice between them.

The torch ops define the results. A change to the maths goes into them first, and then into each
kernel that names their module as its twin.
"""

BACKENDS = ("auto", "torch", "native", "triton")
