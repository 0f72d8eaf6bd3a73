"""The temporal and the spatial filter. Both are sigmoids of weighted sums of log powers."""

from torch import Tensor

from torch_hdrplus.core.sums import add_product, sum_of_products, sum_of_squares
from torch_hdrplus.merging import FRAMES, PLANES
from torch_hdrplus.merging.adaptive.analysis import TileShape
from torch_hdrplus.merging.adaptive.tables import Tables
from torch_hdrplus.merging.exposures import Worth
from torch_hdrplus.merging.fourier import power

# Beyond these log odds a weight is nothing, and its square would be a slow denormal number.
_LIMIT = 40


def temporal_filter(
    T_0: Tensor, D_z: Tensor, worth: Worth, tables: Tables, shape: TileShape
) -> tuple[Tensor, Tensor, Tensor]:
    """Average the frames' whitened spectra, each bin by how far it can be trusted.

    As in the paper, D_z = T_0 - T_z.

    Returns:
        The mean, the noise V that is left in each of its bins, and the weight of each other frame
        where the reference's is 1.
    """
    # The mismatch is 1 for equal tiles, and 2 where only their noise differs.
    expected = D_z.shape[PLANES] * (1 + worth.variance)
    M = _one_plus(sum_of_squares(D_z, (0, PLANES)).squeeze(0), 1 / expected)
    in_tile, nearby = tables.trust_weights
    odds = tables.trust_bias - in_tile * M.mean((-2, -1), keepdim=True).log()
    odds = add_product(odds, -nearby, shape.neighbourhood.mean(M).log())
    trust = odds.clamp(min=-_LIMIT).sigmoid()

    weights = trust * worth.weight
    own_share = 1 / (1 + weights.sum(FRAMES, keepdim=True))
    V = own_share.square() * (1 + sum_of_products(trust, weights, FRAMES))
    mean = add_product(T_0, sum_of_products(D_z, weights, FRAMES), -own_share)
    return mean, V, weights


def spatial_filter(T: Tensor, V: Tensor, tables: Tables, shape: TileShape) -> tuple[Tensor, Tensor]:
    """Shrink the bins that are likely to be noise. Returns the spectra and each bin's gain."""
    # The merged level differs from the reference's. The window spreads that over several bins.
    detail = add_product(T, -T[:1, ..., :1, :1], shape.flat)
    P = _one_plus(power(detail), 1 / V)
    own, nearby, in_tile = tables.keep_weights.unbind(-1)
    odds = tables.keep_offset + in_tile * P.mean((-2, -1), keepdim=True).log() + tables.keep_bias
    odds = add_product(odds, own, P.log())
    odds = add_product(odds, nearby, shape.neighbourhood.mean(P).log())
    change = (-odds.clamp(max=_LIMIT)).sigmoid() * -tables.droppable
    return add_product(T, detail, change), 1 + change


def _one_plus(first: Tensor, second: Tensor) -> Tensor:
    """1 + the product, in one pass."""
    return add_product(first.new_ones(()), first, second)
