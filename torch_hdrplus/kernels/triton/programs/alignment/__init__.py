"""The pyramid, the search, and the fractions of a pixel after it."""
