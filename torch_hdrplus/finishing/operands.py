"""The settings, metadata and tables of one call, as tensors on the picture's device."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.burst import Metadata, colours_of_planes
from torch_hdrplus.core.uploads import send_together
from torch_hdrplus.finishing.batches import Group
from torch_hdrplus.finishing.luma import LUMA
from torch_hdrplus.finishing.settings import DEVELOPED, Values
from torch_hdrplus.finishing.stages.colour_matrix import nominal_matrix
from torch_hdrplus.finishing.stages.demosaic_filters import follower_filters, guide_filters
from torch_hdrplus.finishing.stages.dither import blue_noise

# Planes that come with no noise model are taken as clean: four frames of a phone at ISO 100.
_DEFAULT_NOISE = (8e-5, 1e-6)


class Camera(NamedTuple):
    """The numbers of a group's `Metadata`. Each broadcasts over the group's batch, `...`.

    Attributes:
        noise: `(..., 2)` shot and read that are left in the planes.
        saturation, brightening: `(..., 1, 1, 1)`.
        white_balance: `(..., K, 1, 1)`, and 1 where it is unknown.
        unbalanced: `(..., 1, 1, 1)` bool, True where it is unknown. None if it is known for all.
        matrix: `(..., 3, K)`, to linear sRGB.
        shading: `(..., C, h, w)`, or None.
    """

    noise: Tensor
    saturation: Tensor
    brightening: Tensor
    white_balance: Tensor
    unbalanced: Tensor | None
    matrix: Tensor
    shading: Tensor | None


class Tables(NamedTuple):
    """The stages' constants. Planes that have no pattern have no filters."""

    luma: Tensor
    blue_noise: Tensor
    guide_filters: Tensor | None
    follower_filters: Tensor | None


class Operands(NamedTuple):
    """All that a group is finished with. `values` holds only the stages that run."""

    values: Values
    camera: Camera
    tables: Tables


def send_operands(settings: Values, groups: list[Group], like: Tensor) -> list[Operands]:
    """Each group's numbers. However many items there are, they all travel together."""
    parcel: dict[tuple[Any, ...], object] = {("luma",): LUMA, ("blue_noise",): blue_noise()}
    for name, stage in settings.items():
        parcel |= {(name, key): value for key, value in stage.items()}
    for index, group in enumerate(groups):
        pattern, colours = group.items[0].pattern, group.items[0].colours
        if pattern is not None:
            parcel["guide", pattern, colours] = guide_filters(pattern)
            parcel["follower", pattern, colours] = follower_filters(pattern, colours)
        for place, item in enumerate(group.items):
            parcel |= {(index, place, key): value for key, value in _fields(item, settings).items()}
    sent = send_together(parcel, like)
    return [_operands(sent, settings, index, group) for index, group in enumerate(groups)]


def _runs(stage: str, settings: Values, metadata: Metadata) -> bool:
    # The full-colour merge spreads a faulty pixel, so what stands alone in it is the scene's.
    if stage == "hot_pixels" and metadata.scale is not None:
        return False
    return stage in settings and (stage in DEVELOPED or not metadata.developed)


def _fields(item: Metadata, settings: Values) -> dict[str, object]:
    """The item's numbers, with a default for each that it lacks."""
    gains, matrix = item.white_balance, item.colour_matrix
    ideal = matrix is None or "colour_matrix" not in settings
    fields: dict[str, object] = {
        "noise": _DEFAULT_NOISE if item.noise is None else item.noise,
        "frame_count": item.frame_count,
        "saturation": item.saturation,
        "brightening": item.brightening,
        "white_balance": (1.0,) * len(item.colours) if gains is None else gains,
        "unbalanced": float(gains is None),
        "matrix": nominal_matrix(item.colours) if ideal else matrix,
    }
    if item.shading is not None and _runs("lens_shading", settings, item):
        fields["shading"] = item.shading
    return fields


def _operands(sent: dict[Any, Tensor], settings: Values, index: int, group: Group) -> Operands:
    first = group.items[0]
    planes = len(colours_of_planes(first))

    def field(key: str, shaped: Callable[[Tensor], Tensor] = lambda value: value) -> Tensor:
        if group.places is None:
            return sent[index, 0, key]
        return torch.stack([shaped(sent[index, place, key]) for place in range(len(group.items))])

    noise = torch.atleast_2d(field("noise", lambda noise: noise.expand(planes, 2)))
    unknown = any(item.white_balance is None for item in group.items)
    shaded = (index, 0, "shading") in sent
    camera = Camera(
        noise=noise.mean(-2) / field("frame_count")[..., None],
        saturation=field("saturation")[..., None, None, None],
        brightening=field("brightening")[..., None, None, None],
        white_balance=field("white_balance")[..., None, None],
        unbalanced=field("unbalanced")[..., None, None, None] > 0 if unknown else None,
        matrix=field("matrix"),
        shading=field("shading", lambda gains: gains.expand(planes, -1, -1)) if shaded else None,
    )
    values = {
        name: {key: sent[name, key] for key in stage}
        for name, stage in settings.items()
        if _runs(name, settings, first)
    }
    filters = [sent.get((kind, first.pattern, first.colours)) for kind in ("guide", "follower")]
    return Operands(values, camera, Tables(sent["luma",], sent["blue_noise",], *filters))
