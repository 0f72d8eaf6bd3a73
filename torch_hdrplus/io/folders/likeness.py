"""Whether two frames show one scene, whatever their exposure, noise and shake."""

from dataclasses import replace

import numpy as np

from torch_hdrplus.core.burst import Metadata, colours_of_planes
from torch_hdrplus.core.mosaic import period_of
from torch_hdrplus.io.formats.frame import Decoded

# Cells along the longer side of a sketch, and the fewest along the shorter that tell anything.
_CELLS, _FEWEST_CELLS = 64, 16
_SAMPLED_ROWS = 384
# In cells: the detail that is kept lies between the first two, and the third is a neighbourhood.
_FINE, _COARSE, _AROUND = 0.7, 2.0, 3.0
# Detail counts from so many times the noise, plus this contrast. It must cover this share.
_ABOVE_NOISE = 1.7
_FAINTEST, _LEAST_DETAIL = 0.004, 0.2
# The largest shift that is tried, as a share of the frame.
_REACH = 0.5
# Unrelated photographs stay below this correlation at 64 x 48 cells, and frames of a burst above
# it. Fewer cells agree by chance more often, so it rises for them, up to the second.
_ALIKE, _ALIKE_WHEN_SMALL = 0.28, 0.45


def sketch_of_planes(planes: np.ndarray, metadata: Metadata) -> np.ndarray | None:
    """The coarse detail of a `(C, H, W)` frame, at even contrast and of unit length.

    None if it has too little to be told from another scene, as a sky or a dark frame has.
    """
    return _sketch(planes[:, :: _row_step(planes.shape[1])], planes.shape[1], metadata)


def sketch_of_file(decoded: Decoded) -> np.ndarray | None:
    """`sketch_of_planes`, at the cost of converting only the rows that it looks at."""
    height, down = decoded.shape[1], period_of(decoded.metadata.pattern)[0]
    wanted = np.arange(len(decoded.samples)) // down % _row_step(height) == 0
    few = replace(decoded, samples=decoded.samples[wanted], row_black=None, opcodes=[])
    few.fill(planes := np.empty(few.shape, np.float32))
    return _sketch(planes, height, decoded.metadata)


def _row_step(height: int) -> int:
    return max(1, height // _SAMPLED_ROWS)


def _sketch(rows: np.ndarray, height: int, metadata: Metadata) -> np.ndarray | None:
    plane = rows[max(colours_of_planes(metadata).find("G"), 0)]
    cell = max(2, height / _CELLS, plane.shape[1] / _CELLS)
    grid = (int(height / cell), int(plane.shape[1] / cell))
    if min(grid) < _FEWEST_CELLS:
        return None
    # Even and odd rows show the same scene with their own noise.
    pairs = len(plane) // 2
    halves = np.stack([_cell_means(plane[at::2][:pairs], grid) for at in (0, 1)])
    light = np.log(halves.clip(0) + 0.1 * np.abs(halves).mean() + 1e-9)
    even, odd = _blurred(light, _FINE) - _blurred(light, _COARSE)
    detail, noise = (even + odd) / 2, (even - odd) / 2
    contrast = np.sqrt(_blurred(detail**2, _AROUND))
    floor = _ABOVE_NOISE * np.sqrt(_blurred(noise**2, _AROUND)) + _FAINTEST
    if (contrast > floor).mean() < _LEAST_DETAIL:
        return None
    # The blur is one-sided at the border, which would give every frame the same rim.
    levelled = (detail / (contrast + floor) * (contrast > floor))[2:-2, 2:-2]
    return levelled / (np.linalg.norm(levelled) + 1e-9)


def _cell_means(plane: np.ndarray, grid: tuple[int, int]) -> np.ndarray:
    for axis, cells in enumerate(grid):
        edges = np.arange(cells + 1) * plane.shape[axis] // cells
        sums = np.add.reduceat(plane, edges[:-1], axis, dtype=np.float64)
        plane = sums / np.expand_dims(np.diff(edges).clip(1), 1 - axis)
    return plane


def _blurred(image: np.ndarray, sigma: float) -> np.ndarray:
    def weights(length: int) -> np.ndarray:
        kernel = np.exp(-0.5 * (np.subtract.outer(*[np.arange(length)] * 2) / sigma) ** 2)
        return kernel / kernel.sum(1, keepdims=True)

    return weights(image.shape[-2]) @ image @ weights(image.shape[-1]).T


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Of two sketches at the shift where they agree best, with allowance for the lost overlap."""
    return float(_correlations(first, second).max())


def changed_share(first: np.ndarray, second: np.ndarray) -> float:
    """The share of two sketches' overlap that has detail, and other detail in each."""
    correlations = _correlations(first, second)
    best = np.unravel_index(correlations.argmax(), correlations.shape)
    for axis, (place, side) in enumerate(zip(best, first.shape, strict=True)):
        shift = (place + side) % (2 * side) - side
        overlap = np.arange(max(shift, 0), side + min(shift, 0))
        first, second = first.take(overlap, axis), second.take(overlap - shift, axis)
    shared, energy = (_blurred(x, _COARSE) for x in (first * second, (first**2 + second**2) / 2))
    return float(((shared < _ALIKE * energy) & (energy > 0.3 * energy.mean())).mean())


def _correlations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    size = [2 * side for side in first.shape]
    spectra = [np.fft.rfft2(each, size) for each in (first, second)]
    products = np.fft.irfft2(spectra[0] * spectra[1].conj(), size)
    y, x = (2 * np.abs(np.fft.fftfreq(side)) for side in size)
    near = np.outer(y <= _REACH, x <= _REACH)
    return np.where(near, products / np.sqrt(np.outer(1 - y, 1 - x).clip(1e-3)), -1)


def alike(first: np.ndarray | None, second: np.ndarray | None) -> bool | None:
    """Whether two sketches are of one scene. None if they cannot tell."""
    if first is None or second is None:
        return None
    threshold = np.clip(_ALIKE * (60 * 44 / first.size) ** 0.5, _ALIKE, _ALIKE_WHEN_SMALL)
    return first.shape == second.shape and bool(correlation(first, second) > threshold)
