"""The noise model (`model.py`), and its estimate from a burst (`estimation.py` and its helpers)."""

# Pickles of earlier releases look for the class here.
from torch_hdrplus.sensor.noise.model import NoiseMap as NoiseMap
