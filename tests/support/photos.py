"""Photos as another program would write them."""

import cv2

from torch_hdrplus.core.srgb import encode_srgb


def write_photo(path, linear):
    pixels = (255 * encode_srgb(linear).clamp(0, 1)).round().byte().flip(0).permute(1, 2, 0)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(cv2.imencode(path.suffix.lower(), pixels.contiguous().numpy())[1].tobytes())
