"""What the pixels show of a file that does not state its layout."""

from itertools import combinations

import numpy as np

_ROWS, _RUN = 256, 32

# By the places of the two greens: a name for that order of packed planes, and the places of
# R, Gr, Gb and B. OpenCV swaps the first and third channel as it writes a PNG or a TIFF.
_ORDERS = {
    (0, 1): ("Gb, Gr, R, B, as OpenCV writes them", (2, 1, 0, 3)),
    (1, 3): ("R, Gr, B, Gb", (0, 1, 3, 2)),
}


def looks_like_a_mosaic(image: np.ndarray) -> bool:
    """Whether the four sites of 2 x 2 pixels differ as colours do, and one diagonal agrees.

    In a picture, pixels differ more the further apart they are. In a mosaic, those two apart are
    more alike than neighbours.
    """
    if min(image.shape) < _RUN:
        return False
    height, width = (side // _RUN for side in image.shape)
    cells = image[: height * _RUN, : width * _RUN].reshape(height, -1, 4, width, _RUN // 4, 4)
    # The mean of each of 4 x 4 sites, in squares across the picture.
    means = cells[:: max(1, height * _RUN // _ROWS)].mean((1, 4), np.float64).transpose(1, 3, 0, 2)
    repeats = means.reshape(2, 2, 2, 2, -1)
    sites = repeats.mean((0, 2))
    between = np.abs(sites - sites.mean((0, 1))).mean()
    within = np.abs(repeats - sites[None, :, None]).mean()
    greens = min(np.abs(sites[0, 0] - sites[1, 1]).mean(), np.abs(sites[0, 1] - sites[1, 0]).mean())
    return bool(between > max(1.5 * within, 0.8 * greens, 0.002 * np.abs(sites).mean()))


def fourth_is_a_plane(samples: np.ndarray) -> bool:
    """Whether the last of `(rows, columns, 4)` channels shows the scene, as no alpha does."""
    step = max(1, min(samples.shape[:2]) // _ROWS)
    few = samples[::step, ::step].reshape(-1, 4).astype(np.float64)
    colour, last = few[:, :3].mean(1), few[:, 3]
    if not (np.isfinite(few).all() and colour.std() and last.std()):
        return False
    # A mask is mostly fully clear or fully opaque.
    extreme = ((last == last.min()) | (last == last.max())).mean()
    return bool(extreme < 0.5 and np.corrcoef(colour, last)[0, 1] > 0.5)


def plane_order(planes: np.ndarray, pattern: str) -> tuple[str, tuple[int, ...]]:
    """The order of `(4, H, W)` packed planes in words, and the places of R, Gr, Gb and B.

    It is that of `pack`, unless two other planes are clearly the most alike, as the greens are.
    """
    side = max(1, min(8, *planes.shape[1:]))
    height, width = (length // side for length in planes.shape[1:])
    cells = planes[:, : height * side, : width * side].reshape(4, height, side, width, side)
    means = cells[:, :: max(1, height // 64)].mean((2, 4))
    apart = {
        pair: np.abs(means[pair[0]] - means[pair[1]]).mean() for pair in combinations(range(4), 2)
    }
    greens, second = sorted(apart, key=apart.__getitem__)[:2]
    orders = dict(_ORDERS)
    if pattern[0] == "G":
        orders[0, 3] = ", ".join(pattern), (1, 0, 3, 2) if pattern[1] == "R" else (2, 3, 0, 1)
    if greens in orders and apart[second] > 1.5 * apart[greens] and apart[1, 2] > 2 * apart[greens]:
        return orders[greens]
    return "R, Gr, Gb, B", (0, 1, 2, 3)
