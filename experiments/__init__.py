"""The scripts behind the documented figures and the shipped presets.

Run each from the root of a checkout, as in `python -m experiments.benchmarks.quality`.
"""
