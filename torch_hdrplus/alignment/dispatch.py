"""The one place where the search is given to torch ops, to the C++ kernels or to Triton's.

It also hides the torch ops from `torch.compile`. Inductor's code for the search is several times
slower than they are, and the hundreds of small ops after it take long to compile.
"""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from torch_hdrplus.alignment import centres, coarse_to_fine
from torch_hdrplus.alignment.settings import (
    PAPER_SETTINGS,
    AlignSettings,
    fitting_levels,
    with_fractions,
)
from torch_hdrplus.kernels.arguments import Level, allocate_search, levels_of, numbers_of
from torch_hdrplus.kernels.backend import choose_backend
from torch_hdrplus.kernels.custom_ops import hidden_from_compiler
from torch_hdrplus.kernels.native import alignment as native
from torch_hdrplus.kernels.trial import Trial
from torch_hdrplus.kernels.trial_inputs import tiny_moving_burst
from torch_hdrplus.kernels.triton import alignment as triton
from torch_hdrplus.kernels.triton.steps import with_fallback

_STEP = "the search"


def find_motions(
    bursts: Tensor, reference: int, settings: AlignSettings, backend: str, differentiable: bool
) -> list[Tensor]:
    """Each level's `(B, N, Ty, Tx, 2)` motion of `(B, N, C, H, W)` bursts, from fine to coarse."""
    run = partial(_find_motions, bursts, reference, settings, differentiable)
    return with_fallback(backend, bursts.device, lambda: run(backend), lambda: run("torch"))


def _find_motions(
    bursts: Tensor, reference: int, settings: AlignSettings, differentiable: bool, backend: str
) -> list[Tensor]:
    levels = fitting_levels(settings, bursts.shape[-2], bursts.shape[-1])
    search: Callable[..., list[Tensor]] = coarse_to_fine.search_bursts
    refine: Callable[..., Tensor] = coarse_to_fine.refine_motion
    if backend != "torch" or torch.compiler.is_compiling():
        trial = Trial(_STEP, _native_trial, (settings.subpixel,), 1e-4)
        on_gpu = triton_trial(settings.subpixel) if triton.applies(levels) else None
        chosen = choose_backend(backend, bursts, native=trial, triton=on_gpu)
        search = partial(_search, chosen)
        refine = partial(
            _refine_by_torch_ops if differentiable else _refine_as_one_op, backend=chosen
        )

    results = search(bursts.detach(), reference, levels, settings.subpixel)
    if not settings.subpixel:
        return results
    whole, *coarser, windows = results
    if differentiable:
        windows = coarse_to_fine.windows_with_gradients(
            windows, bursts, reference, whole, levels[0]
        )
    options = reference, levels[0].tile, settings.follow_camera
    return [refine(bursts, whole, windows, *options), *coarser]


def _search(
    backend: str, bursts: Tensor, reference: int, levels: list[Level], windows: bool
) -> list[Tensor]:
    if backend == "torch":
        return _search_as_one_op(bursts, reference, numbers_of(levels), windows)
    return (native if backend == "native" else triton).align(bursts, reference, levels, windows)


def _refine(
    bursts: Tensor,
    whole: Tensor,
    windows: Tensor,
    reference: int,
    tile: int,
    follow: bool,
    backend: str,
) -> Tensor:
    if backend == "triton":
        return triton.refine(bursts, whole, windows, reference, tile, follow)
    return _refine_by_torch_ops(bursts, whole, windows, reference, tile, follow, backend)


def _refine_by_torch_ops(
    bursts: Tensor,
    whole: Tensor,
    windows: Tensor,
    reference: int,
    tile: int,
    follow: bool,
    backend: str,
) -> Tensor:
    measure = partial(_centres_as_one_op, backend=backend)
    return coarse_to_fine.refine_motion(bursts, whole, windows, reference, tile, follow, measure)


def _centres(
    reference: Tensor,
    others: Tensor,
    shifts: Tensor,
    tops: Tensor,
    lefts: Tensor,
    size: int,
    backend: str,
) -> Tensor:
    measure = (native if backend == "native" else centres).centre_distances
    return measure(reference, others, shifts, tops, lefts, size)


_search_as_one_op = hidden_from_compiler(
    "search(Tensor bursts, int reference, int[] levels, bool windows) -> Tensor[]",
    lambda bursts, reference, numbers, windows: coarse_to_fine.search_bursts(
        bursts, reference, levels_of(numbers), windows
    ),
    allocate_search,
)
_refine_as_one_op = hidden_from_compiler(
    "refine_motion(Tensor bursts, Tensor whole, Tensor windows, int reference, int tile, "
    "bool follow, str backend) -> Tensor",
    _refine,
    lambda bursts, whole, *others: whole.new_empty(whole.shape),
)
_centres_as_one_op = hidden_from_compiler(
    "centre_distances(Tensor reference, Tensor others, Tensor shifts, Tensor tops, Tensor lefts, "
    "int size, str backend) -> Tensor",
    _centres,
    lambda reference, others, shifts, *rest: others.new_empty(shifts.shape[:-1]),
)


def triton_trial(subpixel: bool) -> Trial:
    """The check of the kernels for the paper's search, or for one that finds fractions."""
    return Trial(_STEP, _triton_trial, (subpixel,), 1e-4)


def _tiny_search(like: Tensor, backend: str, subpixel: bool) -> tuple[Tensor, list[Tensor]]:
    bursts = tiny_moving_burst(like)[None]
    settings = with_fractions(PAPER_SETTINGS) if subpixel else PAPER_SETTINGS
    levels = fitting_levels(settings, bursts.shape[-2], bursts.shape[-1])
    # The distances show smaller differences than the motions do.
    return bursts, _search(backend, bursts, 1, levels, windows=True)


def _native_trial(like: Tensor, backend: str, subpixel: bool) -> list[Tensor]:
    bursts, results = _tiny_search(like, backend, subpixel)
    if not subpixel:
        return results
    images, motions = bursts[:, :, 0], results[0][None]
    measure = partial(_centres, backend=backend)
    return [*results, centres.motion_distances(images[:, 1:2], images, motions, 16, 1, measure)]


def _triton_trial(like: Tensor, backend: str, subpixel: bool) -> list[Tensor]:
    bursts, results = _tiny_search(like, backend, subpixel)
    if not subpixel:
        return results
    return [*results, _refine(bursts, results[0], results[-1], 1, 16, True, backend)]
