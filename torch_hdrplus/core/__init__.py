"""What every other package builds on: the burst, errors, checks, mosaics, tiles and sRGB."""
