"""The demosaicking filters of a colour filter array, as best linear estimates (kriging).

Each colour is modelled as a shared brightness, which may be rough, plus its own smooth deviation.
The mean squared difference between two samples of either is (distance / stretch) ** roughness,
where the stretch acts along the assumed direction of the edges only.

Filters are `(F, C, C, rows, columns)`: F results at each of the C sites, from the C planes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_hdrplus.core.mosaic import Pattern, plane_sites
from torch_hdrplus.core.system.torch_private import compile_time_table

Array = NDArray[Any]

_BRIGHTNESS_STRETCH, _BRIGHTNESS_ROUGHNESS = 10.0, 1.4
_COLOUR_STRETCH, _COLOUR_ROUGHNESS, _COLOUR_SHARE = 4.0, 1.65, 0.07
_SMALLEST_RADIUS = 3


def guide_of(pattern: Pattern) -> str:
    """The commonest colour; among equals green, which lies nearest to the others."""
    letters = "".join(pattern)
    return max(letters, key=lambda letter: (letters.count(letter), letter == "G"))


def filter_reach(pattern: Pattern) -> tuple[int, int]:
    """Rows and columns of the planes that the filters reach."""
    radius = _radius(pattern)
    return -(-radius // len(pattern)), -(-radius // len(pattern[0]))


@compile_time_table
def guide_filters(pattern: Pattern) -> Array:
    """The guide for edges along the rows and along the columns, then each direction's error."""
    guide = guide_of(pattern)

    def weights(y: Array, x: Array, letters: Array) -> list[Array]:
        estimates, errors = zip(
            _krige(x, y, letters, guide, stretched=True),
            _krige(y, x, letters, guide, stretched=True),
            strict=True,
        )
        return [*estimates, *errors]

    return _as_filters(pattern, weights)


@compile_time_table
def follower_filters(pattern: Pattern, colours: str) -> Array:
    """Each colour but the guide, interpolated from its own samples alone."""

    def weights(y: Array, x: Array, letters: Array) -> list[Array]:
        rows = []
        for colour in colours.replace(guide_of(pattern), ""):
            own, row = letters == colour, np.zeros(len(letters))
            row[own], _ = _krige(y[own], x[own], letters[own], colour, stretched=False)
            rows.append(row)
        return rows

    return _as_filters(pattern, weights)


def _window(pattern: Pattern, site: tuple[int, int], radius: int) -> tuple[Array, Array, Array]:
    """Row offset, column offset and colour of each pixel around `site`."""
    y, x = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1)
    letters = np.array([list(row) for row in pattern])
    return y, x, letters[(y + site[0]) % len(pattern), (x + site[1]) % len(pattern[0])]


@compile_time_table
def _radius(pattern: Pattern) -> int:
    """Of the smallest window that holds every colour twice, so once without its own centre."""
    radius, colours = _SMALLEST_RADIUS, set("".join(pattern))
    while any(
        (_window(pattern, site, radius)[2] == colour).sum() < 2
        for site in plane_sites(pattern)
        for colour in colours
    ):
        radius += 1
    return radius


def _as_filters(pattern: Pattern, weights: Callable[[Array, Array, Array], list[Array]]) -> Array:
    """Lay out the `weights` of each site's window as a convolution of the planes."""
    sites, (top, left) = plane_sites(pattern), filter_reach(pattern)
    rows, columns = len(pattern), len(pattern[0])
    plane_at = np.zeros((rows, columns), dtype=int)
    plane_at[tuple(np.transpose(sites))] = range(len(sites))
    filters = []
    for site in sites:
        y, x, letters = _window(pattern, site, _radius(pattern))
        found = weights(y, x, letters)
        (down, row), (across, column) = divmod(y + site[0], rows), divmod(x + site[1], columns)
        taps = np.zeros((len(found), len(sites), 2 * top + 1, 2 * left + 1))
        taps[:, plane_at[row, column], down + top, across + left] = found
        filters.append(taps)
    return np.stack(filters, 1)


def _krige(
    along: Array, across: Array, letters: Array, colour: str, stretched: bool
) -> tuple[Array, Array]:
    """Weights of the samples for `colour` at (0, 0), and for the error in predicting that sample.

    The colour's own samples sum to 1 and each other's to 0, so any flat colour comes out exactly.
    """

    def variogram(u: Array, v: Array, same: Array) -> Array:
        if not stretched:
            return np.hypot(u, v) ** _COLOUR_ROUGHNESS
        brightness = np.hypot(u / _BRIGHTNESS_STRETCH, v) ** _BRIGHTNESS_ROUGHNESS
        deviation = np.hypot(u / _COLOUR_STRETCH, v) ** _COLOUR_ROUGHNESS
        return brightness + same * _COLOUR_SHARE * deviation

    present, count = np.unique(letters), len(letters)
    member = letters[:, None] == present
    between = variogram(along[:, None] - along, across[:, None] - across, member @ member.T)
    corner = np.zeros((len(present), len(present)))
    inverse = np.linalg.inv(np.block([[between, member], [member.T, corner]]))
    wanted = np.concatenate([variogram(along, across, letters == colour), present == colour])
    # A row of the inverse, over its diagonal entry, is the leave-one-out error of that sample.
    nearest = np.hypot(along, across).argmin()
    return (inverse @ wanted)[:count], inverse[nearest, :count] / inverse[nearest, nearest]
