"""What the interpreter's results on small inputs cannot show: races, overflow and real builds."""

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
from torch_hdrplus.kernels.arguments import HUGE
from torch_hdrplus.kernels.triton import launching
from torch_hdrplus.merging import exposures
from torch_hdrplus.merging.paper import TINY
from torch_hdrplus.sensor.noise import model as noise


@pytest.mark.compiles
@pytest.mark.parametrize("target", ["sm_80", "sm_90"])
def test_every_kernel_compiles_without_a_spill(target):
    pytest.importorskip("triton", "3.9")  # The helper calls into Triton, which changes.
    command = [sys.executable, "-m", "tests.support.triton_builds", target]
    run = subprocess.run(
        command, env=os.environ | {"TRITON_INTERPRET": "0"}, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    builds = [json.loads(line) for line in run.stdout.splitlines()]
    assert {b["kernel"] for b in builds} == {"downsample", "search", "merge", "merge_backward"}
    assert [build for build in builds if build["spilled"] or build["shared"] > 48 << 10] == []


def test_the_constants_are_those_of_the_torch_ops():
    from torch_hdrplus.kernels.triton.programs import paper, tiles

    ours = paper.HUGE, paper.TINY, tiles.CLIP_MARGIN, tiles.MIN_VARIANCE
    theirs = HUGE, TINY, exposures.CLIP_MARGIN, noise.MIN_VARIANCE
    assert tuple(constant.value for constant in ours) == theirs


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
        assert sum(map(len, stored)) == len(set().union(*stored)) > 0
        checked.add(kernel.__name__)

    monkeypatch.setattr(builder, "create_masked_store", watched_store)
    monkeypatch.setattr(launching, "start", start)
    frames = noisy(shifted([(0, 0), (1, 2)], 9, 17, 2)).requires_grad_()
    settings = hp.AlignSettings((1, 2), (16, 4), (2, 1), (2, 2), True)
    motion = hp.align(frames, settings=settings, backend="triton").requires_grad_()
    hp.merge(frames, motion, NOISE, backend="triton").sum().backward()
    assert len(checked) == 4


def past_32_bits(item):
    """A batch with over 2^31 elements of a small frame's size, which takes memory for one item."""
    count = 2**31 // 64 + 2
    size = count * item.nbytes
    try:
        memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE | getattr(mmap, "MAP_NORESERVE", 0x4000))
    except OSError:
        pytest.skip("the system refuses that much address space")
    batch = torch.from_numpy(np.frombuffer(memory, item.numpy().dtype)).view(count, *item.shape)
    batch[-1] = item
    return batch


def test_indices_have_64_bits(interpreter, monkeypatch):
    """Every launch is repeated as the last burst of a huge batch, and must write the same."""
    run, checked = launching.start, set()

    def start(kernel, programs, arguments):
        pairs = []

        def enlarged(value):
            if isinstance(value, tuple):
                return type(value)(*map(enlarged, value))
            if not torch.is_tensor(value) or value.dim() == 1:
                return value
            pairs.append((value, past_32_bits(value[0])))
            return pairs[-1][1]

        large = {name: enlarged(value) for name, value in arguments.items()}
        run(kernel, programs, arguments)
        first = programs * (len(pairs[0][1]) - 1)
        with renumbered(range(first, first + programs)):
            run(kernel, programs, large)
        assert all(torch.equal(small[0], batch[-1]) for small, batch in pairs), kernel.__name__
        checked.add(kernel.__name__)

    monkeypatch.setattr(launching, "start", start)
    frames = random(2, 1, 8, 8).requires_grad_()
    hp.align(
        frames, settings=hp.AlignSettings((1, 2), (4, 4), (2, 1), (2, 2), True), backend="triton"
    )
    hp.merge(
        frames, still(frames).add(0.3).requires_grad_(), NOISE, backend="triton"
    ).sum().backward()
    assert len(checked) == 4
