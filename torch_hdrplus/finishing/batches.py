"""A batch with one `Metadata` for each item, sorted into groups that are finished together."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.geometry import ORIENTATIONS, Box, orient
from torch_hdrplus.core.mosaic import period_of
from torch_hdrplus.finishing.checks import check_area, check_planes
from torch_hdrplus.finishing.tiling import picture_area

# One for the whole batch, or one for each item: flat, or nested as the batch is.
BatchMetadata = Metadata | Sequence[Metadata] | Sequence[Sequence[Any]]


class Group(NamedTuple):
    """Items whose metadata differ only in numbers and in orientation.

    Attributes:
        items: Their metadata.
        places: Their indices in the flattened batch. None if one `Metadata` serves the whole batch.
    """

    items: list[Metadata]
    places: list[int] | None = None

    def of(self, planes: Tensor) -> Tensor:
        """The group's part of `(..., C, H, W)`. Planes with no batch are shared by all items."""
        if self.places is None:
            return planes
        if planes.dim() == 3:
            return planes.expand(len(self.places), -1, -1, -1)
        flat = planes.flatten(0, -4)
        if len(self.places) == flat.shape[0]:
            return flat
        # An index tensor would have to be uploaded.
        items = flat.unbind()
        return torch.stack([items[place] for place in self.places])

    def shared_orientation(self) -> int | None:
        first = self.items[0].orientation
        return first if all(item.orientation == first for item in self.items) else None


def checked_items(
    planes: Tensor, metadata: BatchMetadata, size: tuple[int, int] | None
) -> list[Metadata]:
    """The metadata as a flat list. With the `size` of the whole planes, crops are checked too."""
    if isinstance(metadata, Metadata):
        check_planes(planes.shape, metadata)
        if size is not None:
            check_area(size, metadata)
        return [metadata]
    if not _is_sequence(metadata):
        raise ArgumentError(
            f"metadata must be a Metadata, or a list with one for each item of the batch, "
            f"not {type(metadata).__name__}"
        )
    batch = tuple(planes.shape[:-3])
    nested = len(batch) > 1 and any(_is_sequence(part) for part in metadata)
    items = []
    for name, item in _leaves(metadata, batch if nested else (planes.shape[:-3].numel(),), batch):
        if not isinstance(item, Metadata):
            raise ArgumentError(f"{name} must be a Metadata, not {type(item).__name__}")
        try:
            check_planes(planes.shape[-3:], item)
            if size is not None:
                check_area(size, item)
        except ArgumentError as error:
            raise ArgumentError(f"{name}: {error}") from None
        items.append(item)
    return items


def check_periods(items: list[Metadata]) -> None:
    """One overview, or one part of each picture, has to cover the same pixels in every item."""
    for item in items:
        if period_of(item.pattern) != period_of(items[0].pattern):
            raise ArgumentError(
                f"the patterns {items[0].pattern} and {item.pattern} differ in size, so they "
                f"cannot share an overview; finish them in separate calls"
            )


def check_picture_sizes(items: list[Metadata], size: tuple[int, int]) -> None:
    """The finished pictures have to fit into one tensor."""
    sizes = [_upright_size(picture_area(size, item), item.orientation) for item in items]
    for place, other in enumerate(sizes):
        if other != sizes[0]:
            raise ArgumentError(
                f"once cropped and upright, item 0 of the batch is {sizes[0][0]}x{sizes[0][1]} and "
                f"item {place} is {other[0]}x{other[1]}. Finish them in separate calls, or give "
                f"each `dataclasses.replace(metadata, size=None, crop=None, orientation=1)`"
            )


def sort_into_groups(items: list[Metadata], size: tuple[int, int]) -> list[Group]:
    """As few groups as the items allow, for whole planes of `size`."""
    kinds: list[Hashable] = []
    places: list[list[int]] = []
    for place, item in enumerate(items):
        grid = None if item.shading is None else tuple(item.shading.shape[-2:])
        area = tuple(picture_area(size, item))
        kind = item.pattern, item.colours, item.developed, item.scale, area, grid
        if kind not in kinds:
            kinds.append(kind)
            places.append([])
        places[kinds.index(kind)].append(place)
    return [Group([items[place] for place in group], group) for group in places]


def upright(pictures: Tensor, group: Group) -> Tensor:
    """Each of a group's pictures, turned by its own orientation."""
    pairs = zip(pictures.unbind(), group.items, strict=True)
    return torch.stack([orient(picture, item.orientation) for picture, item in pairs])


def in_batch_order(pictures: list[Tensor], groups: list[Group], batch: Sequence[int]) -> Tensor:
    """The groups' pictures as one tensor with the caller's batch dimensions."""
    joined = pictures[0]
    if len(groups) > 1:
        by_place = {
            place: picture
            for group, together in zip(groups, pictures, strict=True)
            for place, picture in zip(group.places or (), together.unbind(), strict=True)
        }
        joined = torch.stack([by_place[place] for place in range(len(by_place))])
    return joined.view(*batch, *joined.shape[-3:])


def _is_sequence(value: object) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def _leaves(
    given: Any, lengths: tuple[int, ...], batch: tuple[int, ...], name: str = "metadata"
) -> list[tuple[str, object]]:
    """What lies in sequences of these nested lengths, each with the words that name it."""
    if not lengths:
        return [(name, given)]
    if not _is_sequence(given) or len(given) != lengths[0]:
        found = f"holds {len(given)}" if _is_sequence(given) else f"is a {type(given).__name__}"
        raise ArgumentError(
            f"{name} {found}, but must hold {lengths[0]} for merged with the batch dimensions "
            f"{batch}. Give one Metadata for all, or one for each item, flat or nested as the batch"
        )
    return [
        leaf
        for index, part in enumerate(given)
        for leaf in _leaves(part, lengths[1:], batch, f"{name}[{index}]")
    ]


def _upright_size(area: Box, orientation: int) -> tuple[int, int]:
    _, transposed = ORIENTATIONS[orientation]
    return (area.columns, area.rows) if transposed else (area.rows, area.columns)
