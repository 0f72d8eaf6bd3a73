"""The first look for faulty pixels, which is the only one at every pixel."""

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.core.block_means import block_means
from torch_hdrplus.core.tiles import mirror
from torch_hdrplus.kernels.backend import choose_backend
from torch_hdrplus.kernels.native import sensor as native
from torch_hdrplus.kernels.trial import Trial
from torch_hdrplus.kernels.trial_inputs import tiny_burst
from torch_hdrplus.sensor.repair.neighbours import middle_two
from torch_hdrplus.sensor.repair.tools import row_bands

# The jump that earns a closer look, in deviations of the surroundings, noise and texture together.
SUSPECT = 4.5
_CELL = 8
# Gaussian noise's deviation over the squared mean root of its jumps.
_PER_ROOTS = 2.25


def jump_of(here: Tensor, *neighbours: Tensor) -> Tensor:
    """How far pixels lie outside the middle two of their four neighbours."""
    return here - here.clamp(*middle_two(*neighbours))


def find_suspects(mean: Tensor, step: int, backend: str = "auto") -> tuple[Tensor, Tensor]:
    """Every pixel's jump, and the places where it is large for their cell."""
    if choose_backend(backend, mean, native=_TRIAL) == "native":
        return native.find_suspects(mean, step, SUSPECT * _PER_ROOTS)
    _, height, width = mean.shape
    jumps, found, spare = torch.empty_like(mean, dtype=torch.bfloat16), [], -width % _CELL
    inner, before, after = slice(step, -step), slice(-2 * step), slice(2 * step, None)
    sides = ((inner, inner), (before, inner), (after, inner), (inner, before), (inner, after))
    for cells in row_bands(mean[:, ::_CELL].expand(_CELL, -1, -1, -1)):
        top, bottom = cells.start * _CELL, cells.stop * _CELL
        rows = mirror(torch.arange(top - step, bottom + step, device=mean.device), height)
        band = functional.pad(mean.index_select(1, rows), (step, step + spare), "reflect")
        band = jump_of(*(band[:, y, x] for y, x in sides))
        jumps[:, top:bottom] = band[:, : height - top, :width]
        # With roots, a faulty pixel hardly raises the bar for another in its cell.
        roots = (band.abs_()[:, ::2] + 1e-12).sqrt_()
        bars = block_means(roots, _CELL // 2, _CELL).square() * (SUSPECT * _PER_ROOTS)
        bars = bars.repeat_interleave(_CELL, 2).unsqueeze(2)
        places = (band.unflatten(1, (-1, _CELL)) > bars).flatten(1, 2).nonzero()
        places[:, 1] += top
        found.append(places[(places[:, 1] < height) & (places[:, 2] < width)])
    places = torch.cat(found)
    return jumps, places[places[:, 0].argsort(stable=True)].T


def _suspects_trial(like: Tensor, backend: str) -> list[Tensor]:
    planes = tiny_burst(like, planes=4)[0]
    jumps, places = find_suspects(planes, 1, backend)
    found = torch.zeros_like(planes).index_put_(tuple(places), planes.new_ones(()))
    return [jumps.float(), found]


_TRIAL = Trial("the search for faulty pixels", _suspects_trial, (), 1e-2)
