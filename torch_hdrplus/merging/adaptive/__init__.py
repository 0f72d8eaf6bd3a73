"""The adaptive merge. docs/adaptive.md gives its equations and the meaning of each number.

`filters.py` holds its heart, and `analysis.py` the way from tiles to spectra and back.
"""
