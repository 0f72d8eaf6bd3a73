"""The colour filters that a user can name. It loads no torch, so a flag can be checked first."""

import re

_BAYER = ("RGGB", "GRBG", "GBRG", "BGGR")
_QUAD = ("RRGG", "RRGG", "GGBB", "GGBB")

# Each colour of a Bayer pattern covers 2 x 2 sites. A crop may begin at any of the sixteen.
QUAD_BAYER_PATTERNS: tuple[tuple[str, ...], ...] = tuple(
    tuple(row[left:] + row[:left] for row in _QUAD[top:] + _QUAD[:top])
    for top in range(4)
    for left in range(4)
)
NAMED_PATTERNS = f"{', '.join(_BAYER)}, or quad Bayer row by row, such as {''.join(_QUAD)}"


def pattern_named(name: str) -> tuple[str, ...] | None:
    """The rows of a Bayer or quad Bayer pattern, from its letters. Rows may be set apart."""
    letters = re.sub(r"[\s/,-]", "", name).upper()
    if letters in _BAYER:
        return letters[:2], letters[2:]
    return next((each for each in QUAD_BAYER_PATTERNS if "".join(each) == letters), None)
