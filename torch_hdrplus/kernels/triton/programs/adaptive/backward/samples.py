"""The way back through `samples.py`."""

import triton.language as tl

from torch_hdrplus.kernels.triton.arguments import Inputs, SampleGrid, Samples
from torch_hdrplus.kernels.triton.programs import program
from torch_hdrplus.kernels.triton.programs.adaptive import analysis, bins, colours
from torch_hdrplus.kernels.triton.programs.adaptive.backward import analysis as back
from torch_hdrplus.kernels.triton.programs.adaptive.samples import locate
from torch_hdrplus.kernels.triton.programs.tiles import Bursts


@program
def samples_backward(
    inputs: Inputs,
    places: SampleGrid,
    samples: Samples,
    by_samples: Samples,
    by: Inputs,
    reference: tl.int32,
    count: tl.int32,
    height: tl.int32,
    width: tl.int32,
    rows: tl.int32,
    columns: tl.int32,
    grid_rows: tl.int32,
    grid_columns: tl.int32,
    to_frames: tl.int32,
    to_fractions: tl.int32,
    PLANES: tl.constexpr,
    DEPTH: tl.constexpr,
) -> None:
    """Add one tile's share to the gradients by the inputs."""
    bursts = Bursts(inputs, reference, count, PLANES, height, width, rows, columns)
    place = locate(bursts, places, grid_rows, grid_columns, colours.plane_indices(PLANES, DEPTH))
    shared = analysis.begin(bursts, place, places.offsets, None, PLANES)
    at, real = tl.program_id(0).to(tl.int64), shared.colours.real
    own = at * PLANES + place.plane
    sums, targets = back.no_gradients(shared), back.Targets(by, None, to_frames, to_fractions)
    for frame in tl.range(count, num_stages=1):
        if frame == reference:
            by_T = bins.load_complex(by_samples.own, own, real)
        else:
            other = at * (count - 1) + frame - (frame > reference)
            by_T = bins.load_complex(by_samples.others, other * PLANES + place.plane, real)
        planes = analysis.plane_spectra(bursts, place, frame, shared)
        sums = back.through_frame(bursts, place, frame, shared, planes, by_T, sums, targets)
    mean, by_variances = tl.load(samples.mean + own), by_samples.variance + at * (count - 1)
    back.through_beginning(bursts, place, mean, sums, by_variances, targets, PLANES)
