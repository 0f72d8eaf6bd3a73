"""Which backend does the work, and what the caller hears when the kernels cannot."""

import shutil
import threading

import pytest
import torch
from torch.autograd import forward_ad

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, shifted, still
from torch_hdrplus.kernels.backend import describe
from torch_hdrplus.kernels.native import library

needs_kernels = pytest.mark.skipif(not library.LIBRARIES, reason="the kernels are not built")


@pytest.fixture
def frames():
    return noisy(shifted([(0, 0), (2, -1)], 32, 40, 4))


@pytest.fixture
def calls(monkeypatch):
    """The names of the searches and merges that have run, apart from the checks on first use."""
    names, run = [], library.call

    def call(kernel, *groups):
        if kernel != "centre_distances" and threading.current_thread() is threading.main_thread():
            names.append(kernel)
        run(kernel, *groups)

    monkeypatch.setattr(library, "call", call)
    return names


@pytest.mark.skipif(not shutil.which("c++"), reason="there is no compiler")
def test_the_install_built_the_kernels():
    assert library.chosen is not None and describe().startswith("native")


@needs_kernels
@pytest.mark.parametrize("preset, kernel", [("paper", "paper"), ("adaptive", "adaptive")])
def test_auto_takes_the_kernels_where_no_gradient_is_needed(frames, calls, preset, kernel):
    model = hp.HDRPlus.from_preset(preset)
    assert model(frames, NOISE).requires_grad
    assert calls == ["align_bursts", "adaptive_merge"][: 1 + (preset == "adaptive")]
    calls.clear()
    with torch.no_grad():
        model(frames, NOISE)
        model(frames.double(), NOISE)
        hp.HDRPlus.from_preset(preset, "torch")(frames, NOISE)
    model.requires_grad_(False)(frames, NOISE)
    assert calls == ["align_bursts", f"{kernel}_merge"] * 2


@needs_kernels
@pytest.mark.parametrize(
    "change, tile, cause",
    [
        (lambda frames: frames.to("meta"), 16, "runs on the CPU"),
        (lambda frames: frames.double(), 16, "float32"),
        (lambda frames: frames.requires_grad_(), 16, "no_grad"),
        (lambda frames: frames, 8, "16 or 32 px, not 8"),
    ],
)
def test_native_says_why_it_cannot_serve(frames, change, tile, cause):
    frames = change(frames)
    with pytest.raises(hp.BackendError, match=cause):
        hp.merge(frames, still(frames, tile), NOISE, backend="native")
    assert hp.merge(frames, still(frames, tile), NOISE).shape == frames.shape[1:]


def test_without_the_kernels_auto_uses_torch_ops(frames, monkeypatch, tmp_path):
    assert library.runnable_libraries(tmp_path) == {}
    monkeypatch.setattr(library, "chosen", None)
    assert describe().startswith("torch ops")
    assert torch.equal(hp.align(frames), hp.align(frames, backend="torch"))
    with pytest.raises(hp.BackendError, match="not built"):
        hp.align(frames, backend="native")


def test_a_build_of_another_interface_is_left_unused(monkeypatch):
    monkeypatch.setattr(library, "_INTERFACE_VERSION", -1)
    assert library.runnable_libraries(library.FOLDER) == {}


def test_an_unknown_backend_is_refused(frames):
    for attempt in (
        lambda: hp.HDRPlus(backend="cuda"),
        lambda: hp.HDRPlus.from_preset("paper", "cuda"),
        lambda: hp.align(frames, backend="cuda"),
        lambda: hp.merge(frames, still(frames), NOISE, backend="cuda"),
    ):
        with pytest.raises(hp.ArgumentError, match="backend must be"):
            attempt()


@pytest.mark.filterwarnings("ignore:.*torch.jit.script.*")
def test_auto_does_not_lose_a_forward_derivative(frames):
    def merged(tau):
        return hp.merge(frames, still(frames), NOISE, tau)

    with forward_ad.dual_level():
        dual = merged(forward_ad.make_dual(torch.tensor(20.0), torch.tensor(1.0)))
        tangent = forward_ad.unpack_dual(dual).tangent
    torch.testing.assert_close(tangent, merged(20.5) - merged(19.5), atol=1e-6, rtol=0.01)


@needs_kernels
def test_the_kernels_compile_into_one_graph(frames, calls):
    torch.compiler.reset()
    model = hp.HDRPlus().requires_grad_(False)
    compiled = torch.compile(model, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(compiled(frames, NOISE), model(frames, NOISE))
    assert calls == ["align_bursts", "paper_merge"] * 2
