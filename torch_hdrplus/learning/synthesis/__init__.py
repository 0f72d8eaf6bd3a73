"""Drawn scenes, and a simulated handheld camera that photographs them."""
