"""`torch.export`, ONNX and `torch.jit.trace` give graphs that run without this package."""

import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, shifted
from torch_hdrplus.kernels.native import library

pytestmark = [
    pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),
    pytest.mark.filterwarnings("ignore::FutureWarning"),
]


def example(seed, planes=4):
    """Each seed has its own scene, motion and noise level, so that no value can be baked in."""
    motions = [(0, 0), (2 - 3 * seed, -1), (-1.4, 1 + seed)]
    noise = [(1 + seed) * part for part in NOISE]
    return noisy(shifted(motions, 36, 44, planes, seed), noise)[None], torch.tensor(noise)


@pytest.mark.compiles
@pytest.mark.parametrize("backend", ["torch", "auto"])
def test_export_gives_standard_ops(model, backend):
    model.backend = backend
    program = torch.export.export(model.eval().requires_grad_(backend == "torch"), example(0))
    ops = {node.target for node in program.graph.nodes if node.op == "call_function"}
    assert {getattr(op, "namespace", None) or op.__name__ for op in ops} <= {"aten", "getitem"}
    torch.testing.assert_close(program.module()(*example(1)), model(*example(1)))


@pytest.mark.compiles
@pytest.mark.parametrize(
    "preset, planes", [("paper", 4), ("tuned", 3), ("adaptive", 1), ("adaptive", 4), ("deep", 4)]
)
def test_onnxruntime_gives_the_same_merge(preset, planes, tmp_path):
    onnxruntime = pytest.importorskip("onnxruntime")
    model, path = hp.HDRPlus.from_preset(preset, "torch"), tmp_path / "merge.onnx"
    # The optimiser takes minutes on the larger graphs.
    options = {"dynamo": True, "optimize": model.adaptive is None, "verbose": False}
    torch.onnx.export(model.eval(), example(0, planes), path, **options)
    frames, noise = example(1, planes)
    session = onnxruntime.InferenceSession(path)
    (merged,) = session.run(None, {"frames": frames.numpy(), "noise": noise.numpy()})
    torch.testing.assert_close(torch.from_numpy(merged), model(frames, noise), atol=1e-4, rtol=0)


def test_a_trace_holds_no_kernel_and_serves_other_frames(model):
    model.backend = "auto"
    traced = torch.jit.trace(model, example(0), check_trace=False)
    kinds = {node.kind() for node in traced.inlined_graph.nodes()}
    assert all(kind.startswith(("aten::", "prim::")) for kind in kinds)
    assert "prim::PythonOp" not in kinds
    torch.testing.assert_close(traced(*example(1)), model(*example(1)))


@pytest.mark.skipif(not library.LIBRARIES, reason="the kernels are not built")
def test_tracing_a_kernel_says_what_to_do(model):
    model.backend = "native"
    with pytest.raises(hp.BackendError, match='trace the backend "torch"'):
        torch.jit.trace(model.requires_grad_(False), example(0))


def test_the_finisher_can_be_traced():
    finisher = hp.Finisher().requires_grad_(False)

    def finish(planes):
        return finisher(planes, hp.Metadata(white_balance=(2.0, 1.0, 1.5)))

    first, second = (example(seed)[0][0, 0] for seed in (0, 1))
    traced = torch.jit.trace(finish, first, check_trace=False)
    torch.testing.assert_close(traced(second / 3), finish(second / 3), atol=1e-3, rtol=0)
