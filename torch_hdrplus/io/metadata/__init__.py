"""What files say about their pixels: TIFF directories, Exif, colour, opcodes and sidecars."""
