"""Aligns each frame again, pixel by pixel, to the merged picture.

A tile has one motion, but a zoom, parallax or a thing that bends moves each of its pixels
otherwise. The merged picture is far cleaner than the reference, so one step of Lucas and Kanade's
method against it can find that in windows much smaller than a tile.

Pictures of M frames have B M in their first dimension.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.alignment.subpixel import solve_quadratic
from torch_hdrplus.merging.deep import CELL
from torch_hdrplus.merging.deep.layers import enlarged, shrunk, smoothed
from torch_hdrplus.merging.deep.views import Views

# The curvature, in units of the noise, that holds a cell to the motion of its tiles.
_DAMPING = 0.05


class Realignment:
    """Holds what all frames of a batch share.

    Args:
        offsets: The `plane_offsets`.
        tile: The size of the tiles that the motion belongs to.
    """

    def __init__(self, views: Views, offsets: Tensor, tile: int) -> None:
        guide, self._tile = views.filtered, tile
        self.grey = guide.mean(1, keepdim=True)
        down, across = _slopes(self.grey)
        self.slopes = torch.cat([down, across], 1)
        self._curvature = shrunk(torch.cat([down * down, across * across, down * across], 1), CELL)
        self._noise = shrunk(views.deviation.square().mean(1, keepdim=True), CELL) / guide.shape[1]
        # The place of each plane of a mosaic in its 2x2 block.
        usual = torch.arange(4, device=guide.device)
        self.sites = usual ^ (2 * (offsets[:, :1, 0] > 0) + (offsets[:, :1, 1] > 0))
        levels = guide.mean((2, 3), keepdim=True).clamp(min=0)
        self.balance = levels + views.deviation.mean((1, 2, 3), keepdim=True) / 2

    def __call__(self, frames: Tensor, motion: Tensor) -> tuple[Tensor, Tensor]:
        """`(B, M, C, h, w)` frames on the reference's grid, and 1 where they hold that pixel."""
        # Tile i is centred half a pixel before pixel i n/2.
        cells = (_places(self._noise, CELL) + 0.5) * (2 / self._tile)
        motion = motion.flatten(0, 1).permute(0, 3, 1, 2)
        flow = _sampled(motion, _grid(cells, motion), "bilinear")
        return self.moved(frames, flow + self._step(frames, flow))

    def moved(self, frames: Tensor, flow: Tensor) -> tuple[Tensor, Tensor]:
        """The same, given the `(B M, 2, H / CELL, W / CELL)` motion of the cells."""
        count, frames = frames.shape[1], frames.flatten(0, 1)
        places = _places(self.grey, 1) + enlarged(flow, CELL)
        y, x = places.split(1, 1)
        inside = (y > -1) & (y < frames.shape[2]) & (x > -1) & (x < frames.shape[3])
        grid = _grid(places, frames)
        del places, y, x
        if frames.shape[1] == 4:
            return self._sampled_mosaic(frames, grid, count), inside
        return _sampled(frames, grid), inside

    def cell_errors(self, frames: Tensor, flow: Tensor) -> Tensor:
        """Each cell's mean of the moved frame's squared error, and of the error times a slope."""
        count, grey = frames.shape[1], frames.flatten(0, 1).mean(1, keepdim=True)
        errors = _sampled(grey, _grid(_places(self.grey, 1) + enlarged(flow, CELL), grey))
        errors = errors - for_frames(self.grey, count)
        products = errors.square(), errors * for_frames(self.slopes, count)
        return torch.cat([shrunk(each, CELL) for each in products], 1)

    def _step(self, frames: Tensor, flow: Tensor) -> Tensor:
        count, (squares, pull) = frames.shape[1], self.cell_errors(frames, flow).split([1, 2], 1)
        # Cells that do not match, such as hidden ones, have little say.
        weights = 1 / (for_frames(self._noise, count) + squares)
        terms = torch.cat([for_frames(self._curvature, count), pull], 1) * weights
        a_yy, a_xx, a_xy, b_y, b_x = smoothed(terms, middle=2).unbind(1)
        # Rounding must not make the matrix of a noise-free edge singular.
        damping = _DAMPING + 1e-4 * (a_yy + a_xx)
        step = solve_quadratic(a_yy + damping, a_xx + damping, a_xy, b_y, b_x)
        return step.transpose(0, 1).clamp(-1, 1)

    def _sampled_mosaic(self, frames: Tensor, grid: Tensor, count: int) -> Tensor:
        """Each plane alone aliases. So green is filled in, and red and blue move beside it."""
        sites = for_frames(self.sites, count)
        red, green, other_green, blue = for_frames(self.balance, count).split(1, 1)
        balance = torch.cat([red, (green + other_green) / 2, (green + other_green) / 2, blue], 1)
        planes = frames / balance
        rows, columns = sites // 2, sites % 2
        at_red = _green_at(planes, 0, rows[:, 0], columns[:, 0])
        at_blue = _green_at(planes, 3, rows[:, 3], columns[:, 3])
        colours = _sampled(planes[:, ::3] - torch.cat([at_red, at_blue], 1), grid)
        greens = torch.cat([at_red, planes[:, 1:3], at_blue], 1)
        del planes, at_red, at_blue  # Each is as large as the frame.
        starts = 4 * torch.arange(len(sites), device=sites.device)[:, None]
        by_site = greens.flatten(0, 1).index_select(0, (starts + sites).flatten()).view_as(greens)
        mosaic = F.pixel_shuffle(by_site, 2)
        del greens, by_site
        height, width = frames.shape[2:]
        nudges = torch.stack([(columns.to(grid) - 0.5) / width, (rows.to(grid) - 0.5) / height], -1)
        moved = [_sampled(mosaic, grid + nudge[:, None, None]) for nudge in nudges.unbind(1)]
        moved[0], moved[3] = moved[0] + colours[:, :1], moved[3] + colours[:, 1:]
        return torch.cat(moved, 1) * balance


def for_frames(per_burst: Tensor, count: int) -> Tensor:
    """`(B, ...)` to `(B M, ...)`."""
    return per_burst[:, None].expand(-1, count, *per_burst.shape[1:]).flatten(0, 1)


def _sampled(images: Tensor, grid: Tensor, mode: str = "bicubic") -> Tensor:
    return F.grid_sample(images, grid, mode, padding_mode="border", align_corners=False)


def _slopes(images: Tensor) -> tuple[Tensor, Tensor]:
    """Central differences. kornia's are a convolution, which a GPU may round to TF32."""
    padded = F.pad(images, (1, 1, 1, 1), mode="replicate")
    down = padded[..., 2:, 1:-1] - padded[..., :-2, 1:-1]
    return down / 2, (padded[..., 1:-1, 2:] - padded[..., 1:-1, :-2]) / 2


def _green_at(planes: Tensor, plane: int, row: Tensor, column: Tensor) -> Tensor:
    """Malvar, He and Cutler's green at the red or the blue plane, whose site is `(B,)` 0 or 1."""
    own, beside, above = (
        F.pad(planes[:, plane ^ other, None], (1, 1, 1, 1), mode="replicate") for other in range(3)
    )
    before, inner, after = slice(None, -2), slice(1, -1), slice(2, None)
    row, column = (site.bool()[:, None, None, None] for site in (row, column))
    greens = (
        beside[..., inner, inner]
        + torch.where(column, beside[..., inner, after], beside[..., inner, before])
        + above[..., inner, inner]
        + torch.where(row, above[..., after, inner], above[..., before, inner])
    )
    around = own[..., before, inner] + own[..., after, inner]
    around = around + own[..., inner, before] + own[..., inner, after]
    return greens / 4 + (own[..., inner, inner] - around / 4) / 2


def _places(like: Tensor, step: int) -> Tensor:
    """`(1, 2, H, W)` (y, x) of the centres of blocks of `step` pixels."""
    lines = (torch.arange(n, dtype=like.dtype, device=like.device) for n in like.shape[2:])
    return torch.stack(torch.meshgrid(*lines, indexing="ij"))[None] * step + (step - 1) / 2


def _grid(places: Tensor, images: Tensor) -> Tensor:
    """`places` in some images, as `grid_sample` takes them."""
    y, x = places.expand(len(images), -1, -1, -1).unbind(1)
    height, width = images.shape[2:]
    return torch.stack([x * (2 / width) + (1 / width - 1), y * (2 / height) + (1 / height - 1)], -1)
