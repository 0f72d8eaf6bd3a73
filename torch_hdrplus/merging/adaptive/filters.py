"""The temporal and the spatial filter. Both are sigmoids of weighted sums of log powers."""

from torch import Tensor

from torch_hdrplus.core.sums import (
    add_product,
    add_to_first,
    norms_pay,
    sum_of_products,
    sum_of_squares,
    with_sum_of_squares,
)
from torch_hdrplus.merging import FRAMES, PLANES
from torch_hdrplus.merging.adaptive.analysis import TileShape
from torch_hdrplus.merging.adaptive.points import lost_points
from torch_hdrplus.merging.adaptive.tables import Tables
from torch_hdrplus.merging.exposures import Worth

# Beyond these log odds a weight is nothing, and a CPU would be slow on its denormal square.
_LIMIT = 40
_NEVER = 1e6


def temporal_filter(
    T_0: Tensor, D_z: Tensor, worth: Worth, tables: Tables, shape: TileShape, alike: bool
) -> tuple[Tensor, Tensor, Tensor]:
    """Average the frames' whitened spectra, each bin by how far it can be trusted.

    As in the paper, D_z = T_0 - T_z. The frames are `alike` unless they form a bracket.

    Returns:
        The mean, the noise V that is left in each of its bins, and the weight of each other frame
        where the reference's is 1.
    """
    # The mismatch, M = 1 + |D_z|² / expected, is 1 for equal tiles and 2 where only noise differs.
    # Dividing under the logarithms spares a pass over the bins.
    expected = D_z.shape[PLANES] * (1 + worth.variance)
    D_z, powers = with_sum_of_squares(D_z, (0, PLANES))
    powers = powers.squeeze(0)
    in_tile, nearby = tables.trust_weights
    odds = tables.trust_bias - in_tile * (powers.mean((-2, -1), keepdim=True) / expected).log1p()
    odds = odds + nearby * expected.log()
    near = shape.neighbourhood.mean(powers, plus=expected).log()
    if alike and norms_pay(near):
        # Each frame is worth 1 or 0, which the odds can say.
        weights = add_product(odds - _NEVER * (1 - worth.weight), -nearby, near).sigmoid()
        noise = sum_of_squares(weights, (FRAMES,))
    else:
        trust = _sigmoid(add_product(odds, -nearby, near))
        weights = trust * worth.weight
        noise = sum_of_products(trust, weights, FRAMES)

    own_share = 1 / (1 + weights.sum(FRAMES, keepdim=True))
    V = own_share.square() * (1 + noise)
    mean = add_product(T_0, sum_of_products(D_z, weights, FRAMES), -own_share)
    return mean, V, weights


def spatial_filter(T: Tensor, V: Tensor, tables: Tables, shape: TileShape) -> tuple[Tensor, Tensor]:
    """Shrink the bins that are likely to be noise. Returns the spectra and each bin's gain."""
    # The merged level differs from the reference's. The window spreads that over several bins.
    detail = add_product(T, -T[:1, ..., :1, :1], shape.flat)
    detail, powers = with_sum_of_squares(detail, (0,))
    P = _one_plus(powers.squeeze(0), 1 / V)
    own, nearby, in_tile = (-tables.keep_weights).unbind(-1)
    # These are the odds of dropping a bin.
    odds = in_tile * P.mean((-2, -1), keepdim=True).log() - tables.keep_offset - tables.keep_bias
    odds = add_product(odds, own, P.log())
    odds = add_product(odds, nearby, shape.neighbourhood.mean(P).log())
    change = _sigmoid(odds) * -tables.droppable
    filtered = add_product(T, detail, change)
    if tables.points is not None:
        lost = lost_points(detail[..., :1, :, :], -change[..., :1, :, :], V, tables, shape)
        filtered = add_to_first(filtered, lost, PLANES)
    return filtered, 1 + change


def _sigmoid(odds: Tensor) -> Tensor:
    return (odds if norms_pay(odds) else odds.clamp(min=-_LIMIT)).sigmoid()


def _one_plus(first: Tensor, second: Tensor) -> Tensor:
    """1 + the product, in one pass."""
    return add_product(first.new_ones(()), first, second)
