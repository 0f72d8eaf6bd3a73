"""`Finisher`: the module that holds the finishing's settings and runs it."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from torch_hdrplus.core.autograd import is_transformed, needs_gradient
from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.errors import ArgumentError, ReadError
from torch_hdrplus.core.geometry import Box, orient
from torch_hdrplus.core.mosaic import period_of
from torch_hdrplus.core.precision import without_autocast, working_precision
from torch_hdrplus.finishing import batches
from torch_hdrplus.finishing.batches import BatchMetadata, Group
from torch_hdrplus.finishing.checks import check_tensor
from torch_hdrplus.finishing.fused import finish_fused
from torch_hdrplus.finishing.fused_gradient import finish_tracked
from torch_hdrplus.finishing.metering import Metering
from torch_hdrplus.finishing.operands import Operands, send_operands
from torch_hdrplus.finishing.overview import Overview, make_overview
from torch_hdrplus.finishing.settings import (
    SETTINGS_VERSION,
    STAGES,
    Stage,
    StageOptions,
    build_stages,
    running_values,
    stage_options,
)
from torch_hdrplus.finishing.stage_order import finish_tile
from torch_hdrplus.finishing.tiling import assemble, picture_area, tile_side
from torch_hdrplus.kernels.backend import check_backend, choose_backend, native_may_give_values
from torch_hdrplus.kernels.native import finishing as native
from torch_hdrplus.kernels.trial import Trial
from torch_hdrplus.kernels.trial_inputs import tiny_burst
from torch_hdrplus.presets.format import read_preset


class Finisher(nn.Module):
    """Google's finishing pipeline (the paper's section 5.1): merged planes to an sRGB picture.

    Each stage is a keyword that takes True, False, or a mapping of its settings; `settings()`
    lists them all. A stage is also an attribute, with a switch and trainable numbers:

        >>> finisher = Finisher(dehaze=False, sharpen={"fine": 1.5})
        >>> finisher.hue.enabled = False
        >>> _ = finisher.requires_grad_(False).tone_map.requires_grad_(True)
        >>> finisher(torch.rand(4, 24, 32), Metadata(white_balance=(2.0, 1.0, 1.5))).shape
        torch.Size([3, 48, 64])

    Args:
        look: False switches off the stages that are a matter of taste, unless they are named.
            What is left gives the scene's colours as they were.
        backend: "torch" for torch ops, or "native" for the fused CPU kernel, which finishes whole
            float32 pictures, Bayer or from `super_resolve`, and gives no gradients. "auto" takes
            the kernel where it serves, and for a large picture's forward pass too.
        **stages: black_level, hot_pixels, lens_shading, white_balance, highlights, demosaic,
            chroma_denoise, colour_matrix, auto_gain, tone_map, dehaze, contrast, srgb,
            chromatic_aberration, sharpen, hue and dither.
    """

    def __init__(self, *, look: bool = True, backend: str = "auto", **stages: StageOptions) -> None:
        super().__init__()
        self.backend = check_backend(backend)
        for name, stage in build_stages(stages, look).items():
            self.add_module(name, stage)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], backend: str = "auto") -> "Finisher":
        """The inverse of `settings`. What is left out has its default."""
        return cls(backend=backend, **stage_options(settings))

    @classmethod
    def from_preset(cls, preset: str | os.PathLike[str], backend: str = "auto") -> "Finisher":
        """The look that a preset stores, or the default one if it has none.

        Args:
            preset: A shipped preset's name, or a file that `HDRPlus.save_preset` wrote.
            backend: As for `Finisher`.
        """
        check_backend(backend)
        try:
            return cls.from_settings(read_preset(preset).finish or {}, backend)
        except ArgumentError as error:
            raise ReadError(f"{preset}: {error}") from None

    def settings(self) -> dict[str, Any]:
        """A version, and each stage's switch and present numbers, ready for JSON."""
        stages = {name: stage.stored() for name, stage in self._stages().items()}
        return {"version": SETTINGS_VERSION, **stages}

    @staticmethod
    def overview(merged: Tensor, metadata: BatchMetadata) -> Overview:
        """A small copy of a whole picture, for finishing its parts. No setting affects it."""
        check_tensor(merged)
        items = batches.checked_items(merged, metadata, None)
        batches.check_periods(items)
        return make_overview(working_precision(merged), items[0])

    def forward(
        self,
        merged: Tensor,
        metadata: BatchMetadata,
        *,
        overview: Overview | None = None,
        origin: tuple[int, int] = (0, 0),
    ) -> Tensor:
        """Finish a picture, or a part of one.

        Args:
            merged: `(..., C, H, W)` linear planes, with black at 0 and white at 1.
            metadata: The whole picture's. One `Metadata` serves the whole batch. A list holds one
                for each item, flat or nested as the batch is, and each item is then finished as it
                would be alone. The pictures must come out in one size.
            overview: If `merged` is only a part, `overview` of the whole. The part then gets the
                whole's gain, tone mapping and shading, and is neither cropped nor turned.
            origin: The row and column of the whole's planes at which the part begins.

        Returns:
            `(..., 3, rows, columns)` sRGB in [0, 1], cropped and upright.
        """
        check_tensor(merged)
        merged, whole = working_precision(merged), overview is None
        height, width = merged.shape[-2:]
        size = (height, width) if overview is None else overview.size
        items = batches.checked_items(merged, metadata, size)
        if overview is not None:
            batches.check_periods(items)
            overview = _overview_for(merged, overview, origin)
        elif tuple(origin) != (0, 0):
            raise ArgumentError("an origin needs the overview of the whole picture")
        else:
            batches.check_picture_sizes(items, size)
        shared = isinstance(metadata, Metadata)
        groups = [Group(items)] if shared else batches.sort_into_groups(items, size)

        pictures = []
        with without_autocast(merged):
            operands = send_operands(running_values(self._stages()), groups, merged)
            for group, own in zip(groups, operands, strict=True):
                planes, first = group.of(merged), group.items[0]
                if overview is None:
                    small, area = make_overview(planes, first), picture_area(size, first)
                    orientation = group.shared_orientation()
                else:
                    small = Overview(group.of(overview.planes), overview.block, size)
                    area = Box(*origin, height, width).in_pixels(*period_of(first.pattern))
                    orientation = 1
                metering = self._meter(small, first, own)
                picture = self._finish(planes, origin, metering, area, orientation or 1, whole)
                pictures.append(picture if orientation else batches.upright(picture, group))
        return (
            pictures[0] if shared else batches.in_batch_order(pictures, groups, merged.shape[:-3])
        )

    def _meter(self, overview: Overview, metadata: Metadata, operands: Operands) -> Metering:
        return Metering(overview, metadata, operands)

    def _finish(
        self,
        planes: Tensor,
        origin: tuple[int, int],
        metering: Metering,
        area: Box,
        orientation: int,
        whole: bool,
    ) -> Tensor:
        """The upright picture of `area`, on the backend that suits it."""
        sources, limit = (planes, *metering.tensors()), native.limit(metering.metadata, whole)
        trial = trial_for(metering.metadata)
        if choose_backend(self.backend, planes, sources, native=trial, limit=limit) == "native":
            return finish_fused(planes, metering, area, orientation)
        render, tracked = partial(finish_tile, planes, origin, metering), needs_gradient(sources)
        side = tile_side(planes, tracked)
        if tracked and max(area.rows, area.columns) > side:
            # Keeping every stage of every tile would take over a kilobyte per pixel.
            kernel = native_may_give_values(self.backend, planes, limit, trial)
            if kernel and not is_transformed(sources):
                picture = finish_tracked(planes, metering, area, side)
                return orient(picture, orientation).contiguous()
            render = partial(checkpoint, render, use_reentrant=False, preserve_rng_state=False)
        return assemble(render, area, side, orientation, in_place=not tracked)

    def _stages(self) -> dict[str, Stage]:
        return {name: getattr(self, name) for name in STAGES}


@torch.no_grad()
def _finishing_trial(like: Tensor, backend: str, scale: int) -> list[Tensor]:
    """A picture on which every stage acts: a mosaic if `scale` is 0."""
    planes = tiny_burst(like, planes=4)[0]
    planes[::3] *= torch.linspace(0.2, 1, planes.shape[-1]).to(planes)  # from green to purple
    metadata = Metadata(
        white_balance=(1.6, 1.0, 1.9),
        colour_matrix=((1.5, -0.4, -0.1), (-0.2, 1.4, -0.2), (0.0, -0.5, 1.5)),
        shading=1 + planes[:, :3, :3],
        noise=planes.new_tensor([4e-3, 4e-4]).expand(4, 2),
    )
    if scale:
        planes, metadata = planes[[0, 1, 3]], metadata.at_scale(scale)
    stages: dict[str, Any] = {
        "black_level": {"offset": -0.06},  # which leaves a haze
        "hot_pixels": {"threshold": 1.5, "spread": 2.0},
        "colour_matrix": {"compress": True},
        "tone_map": {"gain": 3.0},
        "dither": {"amount": 4.0},
    }
    return [Finisher(backend=backend, **stages)(planes, metadata)]


def trial_for(metadata: Metadata) -> Trial:
    """The check of the kernel that finishes such planes."""
    return Trial("the Finisher", _finishing_trial, (metadata.scale or 0,), 3e-5)


def _overview_for(part: Tensor, overview: Overview, origin: tuple[int, int]) -> Overview:
    """`overview` with the device, type and batch of `part`, which must lie within its picture."""
    sides = zip(origin, part.shape[-2:], overview.size, strict=True)
    if not all(0 <= start <= whole - length for start, length, whole in sides):
        raise ArgumentError(
            f"a part of {tuple(part.shape[-2:])} at {origin} is not within {overview.size}"
        )
    planes = overview.planes.to(part)
    if planes.shape[:-2] not in (part.shape[:-2], part.shape[-3:-2]):
        raise ArgumentError(
            f"the overview of {tuple(planes.shape[:-2])} planes does not fit {tuple(part.shape)}"
        )
    return Overview(planes, overview.block, overview.size)
