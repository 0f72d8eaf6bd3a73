"""What runs on the GPU. Each program works on one tile, or on one run of pixels.

Offsets within a plane have 32 bits, and those of whole planes have 64.
"""
