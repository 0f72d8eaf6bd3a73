"""The one place where the search is given to torch ops, to the C++ kernels or to Triton's.

It also hides the torch ops from `torch.compile`. Inductor's code for the search is several times
slower than they are, and the hundreds of small ops after it take long to compile.
"""

from functools import partial

from torch import Tensor

from torch_hdrplus.alignment import coarse_to_fine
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
    chosen = _choose(backend, bursts, levels, settings.subpixel)
    if not settings.subpixel:
        return _search(chosen, bursts.detach(), reference, levels, False)
    if not differentiable:
        return _search_finely(chosen, bursts, reference, levels, settings.follow_camera)
    whole, *coarser, windows = _search(chosen, bursts.detach(), reference, levels, True)
    windows = coarse_to_fine.windows_with_gradients(windows, bursts, reference, whole, levels[0])
    options = reference, levels[0].tile, settings.follow_camera
    return [coarse_to_fine.refine_motion(bursts, whole, windows, *options), *coarser]


def motion_from_pyramids(
    frames: Tensor, pyramid: list[Tensor], reference: int, settings: AlignSettings, backend: str
) -> Tensor:
    """`align` for one burst whose `grey_pyramid` is at hand, as for the windows of a clip."""
    bursts, pyramid = frames[None], [images[None] for images in pyramid]
    levels = fitting_levels(settings, bursts.shape[-2], bursts.shape[-1])
    fine, follow = settings.subpixel, settings.follow_camera

    def run(backend: str) -> Tensor:
        chosen = _choose(backend, bursts, levels, fine)
        if chosen == "native":
            return native.align_pyramids(bursts, pyramid, reference, levels, fine, follow)
        if chosen == "triton":
            whole, *_, windows = triton.search_pyramids(bursts, pyramid, reference, levels, True)
        else:
            whole, *_, windows = coarse_to_fine.search_bursts(
                bursts, reference, levels, True, pyramid
            )
        refine = triton.refine if chosen == "triton" else coarse_to_fine.refine_motion
        return refine(bursts, whole, windows, reference, levels[0].tile, follow) if fine else whole

    return with_fallback(backend, bursts.device, lambda: run(backend), lambda: run("torch"))[0]


def _choose(backend: str, bursts: Tensor, levels: list[Level], subpixel: bool) -> str:
    if backend == "torch":
        return backend
    trial = search_trial(subpixel)
    on_gpu = trial if triton.applies(levels) else None
    return choose_backend(backend, bursts, native=trial, triton=on_gpu)


def _search(
    backend: str, bursts: Tensor, reference: int, levels: list[Level], windows: bool
) -> list[Tensor]:
    if backend == "torch":
        return _search_as_one_op(bursts, reference, numbers_of(levels), windows)
    return (native if backend == "native" else triton).align(bursts, reference, levels, windows)


def _search_finely(
    backend: str, bursts: Tensor, reference: int, levels: list[Level], follow: bool
) -> list[Tensor]:
    """With fractions of a pixel on the finest level too, and no gradient."""
    if backend == "native":
        return native.align_finely(bursts, reference, levels, follow)
    whole, *coarser, windows = _search(backend, bursts, reference, levels, True)
    refine = _refine_by_triton if backend == "triton" else _refine_as_one_op
    return [refine(bursts, whole, windows, reference, levels[0].tile, follow), *coarser]


_search_as_one_op = hidden_from_compiler(
    "search(Tensor bursts, int reference, int[] levels, bool windows) -> Tensor[]",
    lambda bursts, reference, numbers, windows: coarse_to_fine.search_bursts(
        bursts, reference, levels_of(numbers), windows
    ),
    allocate_search,
)
_refine_as_one_op, _refine_by_triton = (
    hidden_from_compiler(
        f"{name}(Tensor bursts, Tensor whole, Tensor windows, int reference, int tile, "
        "bool follow) -> Tensor",
        refine,
        lambda bursts, whole, *others: whole.new_empty(whole.shape),
    )
    for name, refine in (
        ("refine_motion", coarse_to_fine.refine_motion),
        ("triton_refine", triton.refine),
    )
)


def search_trial(subpixel: bool) -> Trial:
    """The check of a kernel for the paper's search, or for one that finds fractions of a pixel."""
    return Trial("the search", _search_trial, (subpixel,), 1e-4)


def _search_trial(like: Tensor, backend: str, subpixel: bool) -> list[Tensor]:
    bursts = tiny_moving_burst(like)[None]
    settings = with_fractions(PAPER_SETTINGS) if subpixel else PAPER_SETTINGS
    levels = fitting_levels(settings, bursts.shape[-2], bursts.shape[-1])
    # Fractions, or else the distances, show smaller differences than whole motions do.
    return (_search_finely if subpixel else _search)(backend, bursts, 1, levels, True)
