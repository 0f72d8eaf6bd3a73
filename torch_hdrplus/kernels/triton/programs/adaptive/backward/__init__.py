"""The gradients of the adaptive merge. A program computes its tile again.

It stores its own share of the gradient of each coefficient, and torch adds up the shares.
"""
