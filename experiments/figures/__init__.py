"""Scripts that draw the pictures in docs/images."""
