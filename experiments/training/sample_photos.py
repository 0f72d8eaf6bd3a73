"""The photographs that the learning experiments use: those that ship inside scikit-image.

Its cat, astronaut and coffee are left out, because the quality cases are made of them.
"""

import skimage.data
import torch

from torch_hdrplus.core.srgb import decode_srgb

COLOUR = ("stereo_motorcycle", "rocket", "immunohistochemistry", "retina", "hubble_deep_field")
GREY = ("camera", "brick", "grass", "gravel", "coins", "moon", "page", "text")


def encoded_photo(name: str) -> torch.Tensor:
    """`(3, rows, columns)` sRGB values in [0, 1]."""
    pixels = getattr(skimage.data, name)()
    photo = torch.from_numpy(pixels[0] if isinstance(pixels, tuple) else pixels) / 255
    return photo.permute(2, 0, 1) if photo.ndim == 3 else photo.expand(3, -1, -1)


def linear_photos(names: tuple[str, ...] = COLOUR + GREY) -> list[torch.Tensor]:
    return [decode_srgb(encoded_photo(name)) for name in names]
