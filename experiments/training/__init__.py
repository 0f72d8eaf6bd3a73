"""Scripts that train the shipped presets, and the scenes that they train on."""
