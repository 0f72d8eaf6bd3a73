"""The preset file format, and the shipped presets."""
