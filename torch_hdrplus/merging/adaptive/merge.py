"""The steps of the adaptive merge, in order."""

from torch import Tensor

from torch_hdrplus.core.tiles import blend_values
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging import PLANES
from torch_hdrplus.merging.adaptive import equations
from torch_hdrplus.merging.adaptive.coefficients import Coefficients
from torch_hdrplus.merging.adaptive.shadows import clean_shadows
from torch_hdrplus.merging.details import Merged
from torch_hdrplus.merging.exposures import FrameTerms
from torch_hdrplus.merging.schedule import Results
from torch_hdrplus.merging.spectrum import mean_of_full_spectrum, mean_of_tile


def merge_tiles(
    reference: Tensor, others: Tensor, terms: FrameTerms, c: Coefficients, details: bool = False
) -> Results:
    """The weighted tiles of the result, their weights, and the share of the noise left in each.

    With `details`, two more fields of `Merged` follow.
    """
    planes, size = reference.shape[PLANES], reference.shape[-1]
    colours = equations.tile_colours(reference, terms)
    T_0 = equations.to_components(reference, colours, c.offsets)
    T_z, frames = equations.aligned_components(others, colours, terms, c.offsets, c.aliasing)
    T, V, shares = equations.temporal_filter(T_0, T_z, frames, c)
    T, kept = equations.spatial_filter(T, V, c)
    tiles = equations.from_components(T, colours, c.offsets)

    # Where tiles overlap, the cleaner one counts for more. That keeps the errors of a bright edge
    # out of the shadow beside it. The constant factor of the variance cancels in the blend.
    noise_left = kept.square() * (V if c.spectrum is None else V * c.spectrum)
    tile_noise = mean_of_tile(noise_left).mean(PLANES, keepdim=True) + 1e-4
    variance = colours.variance.mean(PLANES, keepdim=True) * (size**2 / 4 / planes)
    of_variance, of_tile_noise = c.blend
    weight = (-of_variance * variance.log() - of_tile_noise * tile_noise.log()).clamp(-40, 40).exp()
    results = tiles * (equations.sine_window(size, tiles) * weight), weight, tile_noise
    if not details:
        return results
    in_components = mean_of_full_spectrum(noise_left)[..., 0]
    in_planes = (in_components * colours.basis.square()).sum(-2)[..., None, None]
    return *results, in_planes, mean_of_full_spectrum(shares)


def blend(inputs: MergeInputs, sums: Results, shadows: Tensor | None) -> Merged:
    """The weighted mean, from the sums of `merge_tiles`. `shadows` are the numbers of that step."""
    planes, weights, tile_noise, *details = sums
    planes = planes / blend_values(weights, inputs.tile, planes.shape)
    if shadows is not None:
        planes = clean_shadows(planes, inputs, weights, tile_noise, shadows)
    plane_noise, shares = details or (None, None)
    return Merged(planes, plane_noise, shares, tile_noise)
