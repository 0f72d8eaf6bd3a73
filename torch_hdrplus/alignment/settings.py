"""The settings of the pyramid search."""

import math
from dataclasses import dataclass, replace
from numbers import Real

from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.kernels.arguments import Level

# Generous bounds: beyond them one tile's search would outgrow a block of work.
_RANGES = {"factors": (1, 16), "tiles": (4, 256), "radii": (0, 128), "norms": (1, 2)}


@dataclass(frozen=True)
class AlignSettings:
    """One entry per pyramid level, from fine to coarse. The defaults are the paper's.

    Attributes:
        factors: How much smaller a level is than the one before. The first is 1.
        tiles: Tile sizes, even. The first is also the tile size of the merge.
        radii: Search radii, in pixels of the level.
        norms: 1 for the L1 distance, 2 for L2.
        subpixel: Whether the finest level, too, gives fractions of a pixel. It works best with the
            L2 distance and a radius of 2 there.
        follow_camera: Whether tiles that show too little to tell their own motion take that of the
            whole frame, so that they do not follow the noise. It has no effect without `subpixel`.

    Examples:
        >>> AlignSettings().reach
        169
        >>> AlignSettings(radii=(1, 4, 4, 8)).reach
        297
    """

    factors: tuple[int, ...] = (1, 2, 4, 4)
    tiles: tuple[int, ...] = (16, 16, 16, 8)
    radii: tuple[int, ...] = (1, 4, 4, 4)
    norms: tuple[int, ...] = (1, 2, 2, 2)
    subpixel: bool = False
    follow_camera: bool = False

    def __post_init__(self) -> None:
        for name in ("subpixel", "follow_camera"):
            if not isinstance(switch := getattr(self, name), bool):
                raise ArgumentError(f"{name} must be true or false, not {switch!r}")
        for name, (low, high) in _RANGES.items():
            values = getattr(self, name)
            if not isinstance(values, list | tuple) or not all(
                isinstance(v, Real) and not isinstance(v, bool) and v in range(low, high + 1)
                for v in values
            ):
                raise ArgumentError(
                    f"{name} must list whole numbers from {low} to {high}, not {values!r}"
                )
            object.__setattr__(self, name, tuple(int(v) for v in values))
        if not len(self.factors) == len(self.tiles) == len(self.radii) == len(self.norms) > 0:
            raise ArgumentError("factors, tiles, radii and norms need one entry for each level")
        if self.factors[0] != 1:
            raise ArgumentError(f"the first of the factors must be 1, not {self.factors[0]}")
        if any(tile % 2 for tile in self.tiles):
            raise ArgumentError(f"tiles overlap by half, so they must be even, not {self.tiles}")

    @property
    def reach(self) -> int:
        """The largest motion that the search can find, in pixels of a plane."""
        return sum(r * math.prod(self.factors[: i + 1]) for i, r in enumerate(self.radii))


PAPER_SETTINGS = AlignSettings()


def with_fractions(settings: AlignSettings) -> AlignSettings:
    """The settings if they give fractions of a pixel, else with a finest level that does."""
    if settings.subpixel:
        return settings
    radii = (max(settings.radii[0], 2), *settings.radii[1:])
    return AlignSettings(settings.factors, settings.tiles, radii, (2, *settings.norms[1:]), True)


def fitting_levels(settings: AlignSettings, height: int, width: int) -> list[Level]:
    """The finest level, and those after it that still hold one whole tile."""
    levels: list[Level] = []
    side = min(height, width)
    for i, factor in enumerate(settings.factors):
        side //= factor
        if levels and side < settings.tiles[i]:
            break
        levels.append(Level(factor, settings.tiles[i], settings.radii[i], settings.norms[i]))
    # The coarsest level has no guess to start from, so it keeps the radius meant for that.
    factor, tile, radius, norm = levels[-1]
    return [*levels[:-1], Level(factor, tile, max(radius, settings.radii[-1]), norm)]


def with_reach(settings: AlignSettings, reach: int, height: int, width: int) -> AlignSettings:
    """The settings with the coarsest radius that finds motions up to `reach` in such planes."""
    if reach == 0:
        return AlignSettings((1,), settings.tiles[:1], (0,), settings.norms[:1])
    # Small frames do without the coarsest levels, so another then has to do the reaching.
    count = len(fitting_levels(settings, height, width))
    finer = settings.radii[: count - 1]
    fitted = replace(
        settings,
        factors=settings.factors[:count],
        tiles=settings.tiles[:count],
        radii=(*finer, 0),
        norms=settings.norms[:count],
    )
    radius = math.ceil((reach - fitted.reach) / math.prod(fitted.factors))
    return replace(fitted, radii=(*finer, min(max(radius, 0), _RANGES["radii"][1])))
