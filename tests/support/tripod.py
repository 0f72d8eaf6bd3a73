"""The real finished pictures of `tripod/`, and their score. Pictures are BGR, from 0 to 1."""

import cv2
import numpy as np
import torch

from tests.support.commands import hdrplus
from torch_hdrplus.core.srgb import decode_srgb, encode_srgb


def read(path):
    picture = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
    return picture / np.float32(np.iinfo(picture.dtype).max)


class Tripod:
    def __init__(self, folder):
        self.pictures = np.stack([read(path) for path in sorted(folder.glob("burst/*.png"))])
        self.truths = np.stack([read(folder / f"truth-{name}.png") for name in "ab"])

    def score(self, picture, area=np.s_[:]):
        """The truths' own noise drops out of the product of the two errors."""
        first, second = picture - self.truths
        return float(-10 * np.log10((first * second)[area].mean()))

    def shaken(self):
        """The pictures but the first, moved by some pixels and turned a little, as by a hand."""
        rng, (rows, columns) = np.random.default_rng(0), self.pictures.shape[1:3]
        moved = [self.pictures[0]]
        for picture in self.pictures[1:]:
            move = cv2.getRotationMatrix2D((columns / 2, rows / 2), rng.normal(0, 0.1), 1)
            move[:, 2] += rng.normal(0, 4, 2)
            how = {"flags": cv2.INTER_LANCZOS4, "borderMode": cv2.BORDER_REFLECT}
            moved.append(cv2.warpAffine(picture, move, (columns, rows), **how).clip(0, 1))
        return np.stack(moved)

    @staticmethod
    def plain_mean(pictures):
        """In linear light, and without alignment."""
        return encode_srgb(decode_srgb(torch.from_numpy(pictures)).mean(0)).numpy()

    @staticmethod
    def processed(folder, pictures, *flags):
        """What the command makes of the pictures, with the first as the reference."""
        (folder / "burst").mkdir(parents=True)
        for index, picture in enumerate(pictures):
            cv2.imwrite(str(folder / f"burst/{index}.png"), np.rint(255 * picture).astype(np.uint8))
        hdrplus("process", folder / "burst", "-o", folder / "a.tif", "--reference", 0, *flags)
        return read(folder / "a.tif")
