"""The adaptive merge. docs/adaptive.md gives its equations and the meaning of each number.

Start with `merge.py`, which lists the steps, and `equations.py`, which holds them.
"""
