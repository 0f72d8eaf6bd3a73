"""Hands a metered picture to the C++ kernel, which does the work of `stage_order.py`."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.core.geometry import Box
from torch_hdrplus.core.mosaic import plane_sites
from torch_hdrplus.finishing.metering import Metering
from torch_hdrplus.kernels.native.finishing import Layout, Numbers, Sources, Switches, finish


def finish_fused(planes: Tensor, metering: Metering, area: Box, orientation: int) -> Tensor:
    """The upright picture of `area`."""
    pattern, values, shading = metering.metadata.pattern, metering.values, metering.shading
    _, blue_noise, guide_filters, follower_filters = metering.tables
    zero = planes.new_zeros(())

    def setting(stage: str, name: str) -> Tensor:
        return values[stage][name] if stage in values else zero

    sources = Sources(
        planes=planes,
        shading=None if shading is None else shading.expand(*planes.shape[:-2], -1, -1),
        maps=metering.maps,
        guide_filters=guide_filters,
        follower_filters=follower_filters,
        dither=blue_noise * (setting("dither", "amount") / 255),
    )
    amounts = [setting("sharpen", name) for name in ("fine", "medium", "coarse")]
    numbers = Numbers(
        shot=metering.shot,
        read=metering.read,
        gains=F.pad(metering.gains, (0, 0, 0, 0, 0, 4 - planes.shape[-3])),
        matrix=metering.matrix.flatten(-2)[..., None, None],
        short_gain=zero if metering.short is None else metering.short,
        long_gain=zero if metering.long is None else metering.long,
        haze=zero if metering.haze is None else metering.haze,
        floor=metering.floor,
        black=setting("black_level", "offset"),
        hot_threshold=setting("hot_pixels", "threshold"),
        hot_spread=setting("hot_pixels", "spread"),
        selectivity=setting("demosaic", "selectivity"),
        chroma_strength=setting("chroma_denoise", "strength"),
        texture=setting("tone_map", "texture"),
        contrast=setting("contrast", "amount"),
        fringe_contrast=setting("chromatic_aberration", "contrast"),
        sharpen_amounts=torch.stack(amounts).view(3, 1, 1),
        sharpen_threshold=setting("sharpen", "threshold"),
        sharpen_limit=setting("sharpen", "limit"),
        sky_shift=setting("hue", "sky_shift"),
        sky=setting("hue", "sky"),
        foliage=setting("hue", "foliage"),
    )
    red_row, red_column = plane_sites(pattern)[0] if pattern else (0, 0)
    covered = metering.cells.in_pixels(*metering.cell)
    layout = Layout(
        plane_count=planes.shape[-3],
        scale=metering.scale,
        red_row=red_row,
        red_column=red_column,
        cell_rows=metering.cell[0],
        cell_columns=metering.cell[1],
        maps_top=covered.top,
        maps_left=covered.left,
    )
    switches = Switches(
        compress=int(metering.compresses),
        gain=int(metering.short is not None),
        hot_pixels=int("hot_pixels" in values),
        highlights=int("highlights" in values),
        demosaic=int("demosaic" in values),
        chroma_denoise=int("chroma_denoise" in values),
        dehaze=int("dehaze" in values),
        srgb=int("srgb" in values),
        fringes=int("chromatic_aberration" in values),
        sharpen=int("sharpen" in values),
        hue=int("hue" in values),
    )
    return finish(sources, numbers, layout, switches, area, orientation)
