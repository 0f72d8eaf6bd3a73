"""What the interpreter's results on small inputs cannot show: races, overflow and real builds."""

import importlib
import json
import mmap
import os
import subprocess
import sys

import numpy as np
import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, random, shifted, still
from tests.support.triton_programs import renumbered
from torch_hdrplus.kernels.triton import launching

HUGE_BATCH = 2**31 // 64 + 2
KERNELS = {
    *("grey", "downsample", "search", "pool", "fit_camera", "measure_centres", "settle"),
    *("merge", "merge_backward", "analyse_samples", "samples_backward"),
    *("temporal_filter", "temporal_backward", "spatial_filter", "spatial_backward"),
    *("measure_shadows", "measure_backward", "move_shadows", "move_backward"),
}


@pytest.mark.compiles
@pytest.mark.parametrize("target", ["sm_80", "sm_90"])
def test_every_kernel_fits_the_registers_and_is_built_once(target):
    pytest.importorskip("triton", "3.9")  # The helper calls into Triton, which changes.
    command = [sys.executable, "-m", "tests.support.triton_builds", target]
    run = subprocess.run(
        command, env=os.environ | {"TRITON_INTERPRET": "0"}, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    builds = [json.loads(line) for line in run.stdout.splitlines()]
    assert {build["kernel"] for build in builds} == KERNELS
    for build in builds:
        fits = build["stack"] <= 128 if "backward" in build["kernel"] else not build["spilled"]
        assert fits and build["shared"] <= 48 << 10 and not build["for_another_size"], build


@pytest.mark.parametrize(
    "program, module",
    [
        ("paper", "merging.paper"),
        ("paper", "kernels.arguments"),
        ("tiles", "merging.exposures"),
        ("adaptive.colours", "merging.adaptive.equations"),
        ("adaptive.temporal", "merging.adaptive.equations"),
        ("adaptive.spatial", "merging.adaptive.equations"),
        ("adaptive.shadows", "merging.adaptive.shadows"),
        ("alignment.pooling", "alignment.pooling"),
        ("alignment.camera_fit", "alignment.camera_motion"),
        ("alignment.camera_motion", "alignment.camera_motion"),
    ],
)
def test_the_constants_are_those_of_the_torch_ops(program, module):
    ours = vars(importlib.import_module(f"torch_hdrplus.kernels.triton.programs.{program}"))
    theirs = vars(importlib.import_module(f"torch_hdrplus.{module}"))
    theirs = {name.lstrip("_"): value for name, value in theirs.items() if name.isupper()}
    shared = [name for name in theirs if hasattr(ours.get(name), "value") and name != "BINS"]
    assert shared and [ours[name].value for name in shared] == [theirs[name] for name in shared]


def launch_every_kernel(frames, tile=16):
    settings = hp.AlignSettings((1, 2), (tile, 4), (2, 1), (2, 2), True, True)
    hp.align(frames, settings=settings, backend="triton")
    motion = still(frames).add(0.3).requires_grad_()
    bracket = hp.Bracket(*torch.tensor([[1.0, 2.0]] * 3))
    for preset in ("paper", "adaptive"):
        model = hp.HDRPlus.from_preset(preset, "triton")
        model(frames.requires_grad_(), NOISE, motion=motion, bracket=bracket).sum().backward()


@pytest.mark.compiles
def test_no_two_programs_of_a_launch_store_to_one_address(interpreter, monkeypatch):
    from triton.runtime.interpreter import interpreter_builder as builder

    store, run, stored, checked = builder.create_masked_store, launching.start, [], set()

    def watched_store(pointers, value, mask, *others):
        stored[-1].update(pointers.data[mask.data.astype(bool)].tolist())
        return store(pointers, value, mask, *others)

    def start(kernel, programs, arguments):
        stored.clear()
        with renumbered(range(programs), lambda: stored.append(set())):
            run(kernel, programs, arguments)
        assert sum(map(len, stored)) == len(set().union(*stored))
        assert any(stored) or kernel.__name__ == "samples_backward"  # That one only adds.
        checked.add(kernel.__name__)

    monkeypatch.setattr(builder, "create_masked_store", watched_store)
    monkeypatch.setattr(launching, "start", start)
    monkeypatch.setattr(launching, "_INTERPRETED_BLOCKS", 1)
    launch_every_kernel(noisy(shifted([(0, 0), (1, 2)], 8, 17, 3)))
    assert checked == KERNELS


def past_32_bits(item):
    """A batch with over 2^31 elements of a small frame's size, which takes memory for one item."""
    size = HUGE_BATCH * item.nbytes
    try:
        memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE | getattr(mmap, "MAP_NORESERVE", 0x4000))
    except OSError:
        pytest.skip("the system refuses that much address space")
    batch = torch.from_numpy(np.frombuffer(memory, item.numpy().dtype)).view(
        HUGE_BATCH, *item.shape
    )
    batch[-1] = item
    return batch


@pytest.mark.compiles
def test_indices_have_64_bits(interpreter, monkeypatch):
    """Every launch is repeated as the last burst of a huge batch, and must write the same."""
    run, checked = launching.start, set()

    def start(kernel, programs, arguments):
        pairs = {}

        def enlarged(value):
            if isinstance(value, tuple):
                return type(value)(*map(enlarged, value))
            if not torch.is_tensor(value) or value.dim() == 1:
                return value
            if id(value) not in pairs:
                pairs[id(value)] = value, past_32_bits(value[0])
            return pairs[id(value)][1]

        large = {name: enlarged(value) for name, value in arguments.items()}
        run(kernel, programs, arguments)
        first = programs * (HUGE_BATCH - 1)
        with renumbered(range(first, first + programs)):
            run(kernel, programs, large)
        for small, batch in pairs.values():
            assert torch.equal(small[0].nan_to_num(), batch[-1].nan_to_num()), kernel.__name__
        checked.add(kernel.__name__)

    monkeypatch.setattr(launching, "start", start)
    launch_every_kernel(random(2, 1, 8, 8), tile=4)
    assert checked == KERNELS
