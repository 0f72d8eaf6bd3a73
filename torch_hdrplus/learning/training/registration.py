"""Find where another program's finished picture lies on the sensor.

It may be turned, cropped by digital zoom and scaled back up, and its tones differ from ours.
"""

from contextlib import suppress

import cv2
import numpy as np

from torch_hdrplus.core.errors import ReadError

_WORKING_SIDE = 1024
# Of the pictures' local contrast, once they lie on one another.
_LEAST_CORRELATION = 0.5
# A map that strays less than this, in pixels, from a pure turn and shift is taken to be one.
_SNAP = 0.75


def register(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """The 3 x 3 affine map from (x, y, 1) of our grey picture to theirs. Both are in [0, 1].

    Raises:
        ReadError: They do not show the same scene.
    """
    (small, shrink), (their_small, their_shrink) = _shrunk(ours), _shrunk(theirs)
    guesses = [*_by_features(small, their_small), *_whole_turns(small.shape, their_small.shape)]
    # Ours is the one that gets warped, because theirs may show only a part of it.
    for guess in guesses:
        scale = np.sqrt(abs(np.linalg.det(guess)))
        detail, their_detail = _contrast(small, 1 / scale), _contrast(their_small, 1)
        back = np.linalg.inv(guess)[:2].astype(np.float32)
        stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 1e-5)
        with suppress(cv2.error):  # raised when the search loses its way
            fit, back = cv2.findTransformECC(their_detail, detail, back, cv2.MOTION_AFFINE, stop)
            if fit >= _LEAST_CORRELATION:
                found = np.linalg.inv(np.vstack([back, (0, 0, 1)]) @ their_shrink) @ shrink
                return _snapped(found, ours.shape)
    raise ReadError("the finished picture does not show the burst's scene at any turn or scale")


def pull_back(theirs: np.ndarray, mapping: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """Their `(rows, columns, 3)` picture on `size` of our pixels, under the map of `register`."""
    scale = np.sqrt(abs(np.linalg.det(mapping)))
    if scale > 1.2:
        theirs, shrink = _shrunk(theirs, round(max(theirs.shape) / scale))
        mapping = shrink @ mapping
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(
        theirs, mapping[:2], size[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE
    )


def covered_box(
    mapping: np.ndarray, ours: tuple[int, ...], theirs: tuple[int, ...]
) -> tuple[int, int, int, int]:
    """Top, left, rows and columns of our pixels that their picture covers."""
    xs, ys, _ = np.sort(np.linalg.inv(mapping) @ _corners(theirs)).round(3)
    top, left = max(int(np.ceil(ys[1])), 0), max(int(np.ceil(xs[1])), 0)
    return top, left, min(int(ys[2]) + 1, ours[0]) - top, min(int(xs[2]) + 1, ours[1]) - left


def _corners(shape: tuple[int, ...]) -> np.ndarray:
    return np.array([(x, y, 1) for x in (0, shape[1] - 1) for y in (0, shape[0] - 1)], float).T


def _scaling(source: tuple[int, ...], result: tuple[int, ...]) -> np.ndarray:
    """The map of pixel centres when a picture of one shape is stretched to another."""
    y, x = result[0] / source[0], result[1] / source[1]
    return np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])


def _shrunk(picture: np.ndarray, side: int = _WORKING_SIDE) -> tuple[np.ndarray, np.ndarray]:
    """The picture at no more than `side` pixels, and the map to it."""
    factor = min(side / max(picture.shape), 1)
    rows, columns = (max(round(extent * factor), 1) for extent in picture.shape[:2])
    small = cv2.resize(picture, (columns, rows), interpolation=cv2.INTER_AREA)
    return small, _scaling(picture.shape, small.shape)


def _contrast(grey: np.ndarray, unit: float) -> np.ndarray:
    """Detail over its local strength, which a tone curve hardly changes."""
    detail = cv2.GaussianBlur(grey, (0, 0), unit) - cv2.GaussianBlur(grey, (0, 0), 6 * unit)
    return detail / (cv2.GaussianBlur(np.abs(detail), (0, 0), 12 * unit) + 0.01)


def _by_features(ours: np.ndarray, theirs: np.ndarray) -> list[np.ndarray]:
    """The turn, scale and shift that most SIFT matches agree on, if any."""
    sift = cv2.SIFT.create(2000, contrastThreshold=0.02)
    (points, marks), (their_points, their_marks) = (
        sift.detectAndCompute(cv2.equalizeHist((255 * grey.clip(0, 1)).astype(np.uint8)), None)
        for grey in (ours, theirs)
    )
    if min(len(points), len(their_points)) < 8:
        return []
    nearest = cv2.BFMatcher().knnMatch(marks, their_marks, k=2)
    matches = [best for best, second in nearest if best.distance < 0.8 * second.distance]
    if len(matches) < 6:
        return []
    source = np.array([points[match.queryIdx].pt for match in matches], np.float32)
    result = np.array([their_points[match.trainIdx].pt for match in matches], np.float32)
    mapping, _ = cv2.estimateAffinePartial2D(source, result)
    if mapping is None or not 0.01 < np.linalg.det(mapping[:, :2]) < 100:
        return []
    return [np.vstack([mapping, (0, 0, 1)])]


def _whole_turns(ours: tuple[int, ...], theirs: tuple[int, ...]) -> list[np.ndarray]:
    """Maps of all of ours onto all of theirs, turned or mirrored, for scenes without features."""
    mappings, turned, shape = [], np.eye(3), ours
    for _ in range(4):
        if (shape[0] - shape[1]) * (theirs[0] - theirs[1]) >= 0:
            mirror = np.array([[-1, 0, shape[1] - 1], [0, 1, 0], [0, 0, 1]])
            mappings += [_scaling(shape, theirs) @ flip @ turned for flip in (np.eye(3), mirror)]
        turned = np.array([[0, -1, shape[0] - 1], [1, 0, 0], [0, 0, 1]]) @ turned
        shape = shape[::-1]
    return mappings


def _snapped(mapping: np.ndarray, ours: tuple[int, ...]) -> np.ndarray:
    """Whole numbers where they fit, so that the target is not blurred by resampling."""
    centre = _corners(ours).mean(1)
    whole = mapping.round()
    whole[:2, 2] += ((mapping - whole) @ centre)[:2].round()
    return whole if np.abs((mapping - whole) @ _corners(ours)).max() < _SNAP else mapping
