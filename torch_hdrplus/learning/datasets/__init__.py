"""Bursts with their targets: Google's, KPN's, synthetic ones and the user's own."""
