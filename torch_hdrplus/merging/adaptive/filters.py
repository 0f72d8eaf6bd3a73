"""The temporal and the spatial filter. Both are sigmoids of weighted sums of log powers."""

import torch
from torch import Tensor

from torch_hdrplus.core.blocking import add_products, multiply
from torch_hdrplus.merging.adaptive.analysis import Analysis, Run, sine_window
from torch_hdrplus.merging.adaptive.powers import Neighbourhood, power, summed_power
from torch_hdrplus.merging.adaptive.tables import Tables
from torch_hdrplus.merging.schedule import Block


def temporal_filter(analysis: Analysis, tables: Tables, block: Block) -> tuple[Tensor, Tensor]:
    """The `(b, T, C, n, m)` weighted mean of the frames, and the `(b, T, 1, n, m)` noise left."""
    own = torch.view_as_real(analysis.own)
    bias = _per_tile(tables.trust_bias, block)[:, None, :, 0]
    per_tile, per_bin = tables.trust_weights
    change = torch.zeros_like(own)
    total, left = (own.new_ones(analysis.own[:, :, 0].shape) for _ in range(2))
    neighbourhood = Neighbourhood(analysis.own)

    # As a function, so that a run's memory is free, and still in cache, for the next.
    def add(run: Run) -> None:
        differences = torch.view_as_real(run.spectra).sub_(own[:, None])
        # Pooled over the components. It is 1 for equal tiles, and 2 where only their noise differs.
        expected = 2 if run.exposures is None else 1 + run.exposures.variance
        mismatch = summed_power(differences).div_(own.shape[2] * expected).add_(1)
        odds = torch.addcmul(bias, per_tile, mismatch.mean((-2, -1), keepdim=True).log(), value=-1)
        odds = odds.addcmul(per_bin, neighbourhood.mean(mismatch).log(), value=-1)
        # Below this a weight is nothing, and its square would be a slow denormal number.
        trust = odds.clamp_(min=-40).sigmoid_()
        weights = trust if run.exposures is None else trust * run.exposures.weight
        add_products(change, differences, _paired(weights)[:, :, :, None], 1)
        add_products(left, trust, weights, 1)
        total.add_(weights[:, 0] if weights.shape[1] == 1 else weights.sum(1))

    for frames in analysis.others:
        add(analysis.run(frames))
    share = 1 / total[:, :, None]
    mean = torch.addcmul(own, change, _paired(share))
    return torch.view_as_complex(mean), left[:, :, None] * share.square()


def spatial_filter(
    spectra: Tensor, noise: Tensor, tables: Tables, block: Block
) -> tuple[Tensor, Tensor]:
    """Shrink the bins of `(b, T, C, n, m)` spectra that are likely to be noise.

    Also returns the `(b, T)` share of one frame's noise that is left.
    """
    window = torch.fft.rfft2(sine_window(spectra.shape[-2], noise.new_zeros(2)))
    window = torch.view_as_real(window) / window[0, 0].real
    # The merged level differs from the reference's. The window spreads that over several bins.
    parts = torch.view_as_real(spectra)
    detail = torch.addcmul(parts, parts[..., :1, :1, :1], window, value=-1)
    ratio = multiply(power(detail), 1 / noise).add_(1)
    own, near, tile = tables.keep_weights[block.bursts, None, :, None, None].unbind(-1)
    odds = _per_tile(tables.keep_offset, block) + tile * ratio.mean((-2, -1), keepdim=True).log()
    odds = (odds + tables.keep_bias[block.bursts, None]).addcmul_(own, ratio.log())
    odds.addcmul_(near, Neighbourhood(spectra).mean(ratio).log())
    dropped = multiply(odds.clamp_(max=40).neg_().sigmoid_(), tables.droppable[:, None, None])
    left = ((1 - dropped).square_().mean(2, keepdim=True) * noise).mean((2, 3, 4))
    return torch.view_as_complex(torch.addcmul(parts, detail, _paired(dropped), value=-1)), left


def _per_tile(values: Tensor, block: Block) -> Tensor:
    return block.of(values[:, None]).flatten(1)[..., None, None, None]


def _paired(factors: Tensor) -> Tensor:
    """A real factor for both parts of a complex number. Broadcasting it is far slower."""
    return torch.view_as_real(torch.complex(factors, factors))
