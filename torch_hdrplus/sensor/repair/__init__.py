"""Faults of the sensor and of the light, found in the burst itself and taken out before alignment.

One file for each fault. All work in place on `(C, H, W)` frames of one exposure, and leave a burst
that does not show their fault exactly as it is. `stage.py` runs them in order.
"""
