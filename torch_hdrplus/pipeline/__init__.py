"""A burst and settings in, results out: all that `hdrplus process` does besides printing."""
