"""The Bayer layout that the pixels show, for files whose tag is wrong."""

import numpy as np

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.mosaic import BAYER_PATTERNS

# Pixels of a row that are averaged, so that noise and fine detail do not hide a colour.
_RUN = 32


def likelier_pattern(planes: np.ndarray, metadata: Metadata) -> str | None:
    """Another Bayer pattern, if the planes named red and blue are the two greens."""
    pattern, gains = metadata.pattern, metadata.white_balance
    if pattern is None or pattern not in BAYER_PATTERNS or gains is None:
        return None
    rows = planes[:, :: max(1, planes.shape[1] // 64)]
    width = rows.shape[2] // _RUN * _RUN
    if not width:
        return None
    red, green_r, green_b, blue = rows[..., :width].reshape(4, -1, _RUN).mean(2)
    apart = np.abs(green_r - green_b).mean()
    if apart < max(4 * np.abs(red - blue).mean(), 0.05 * green_r.mean(), 1e-3):
        return None
    # The pattern is a column or a row off. Red is the plane that the gains then balance better.
    gain = dict(zip(metadata.colours, gains, strict=True))
    column_off = (green_r.mean() < green_b.mean()) == (gain["R"] > gain["B"])
    return "".join([row[::-1] for row in pattern] if column_off else pattern[::-1])
