"""Compiles the Triton kernels for a GPU that is not there, and prints what each needs as JSON.

    python -m tests.support.triton_builds sm_80 sm_90 gfx942 [--thorough]

The library launches as usual, and Triton specialises as usual; only the driver is a stand-in.
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.backends.nvidia.compiler import get_ptxas

import torch_hdrplus as hp
from tests.support.bursts import still
from torch_hdrplus.kernels.triton import launching


def work(thorough):
    """The searches of the shipped presets, and merges with no option and with every option."""
    frames, noise = torch.zeros(2, 3, 4, 264, 280), (1e-3, 1e-5)
    for preset in ("paper", "adaptive"):
        hp.HDRPlus.from_preset(preset, "triton").align(frames)
    bracket, mask = hp.Bracket(*torch.ones(3, 3)), torch.ones(2, 3, dtype=torch.bool)
    for motion, options in (
        (still(frames).long(), {}),
        (still(frames).requires_grad_(), {"bracket": bracket, "mask": mask}),
    ):
        leaf = frames.clone().requires_grad_()
        hp.merge(leaf, motion, noise, backend="triton", **options).sum().backward()
    if thorough:
        # Triton makes a constant of every argument that is 1.
        for shape in ((1, 1, 1, 1), (2, 1, 1, 1)):
            hp.HDRPlus(slopes=[1.0], backend="triton")(torch.zeros(shape), noise, -1).backward()
        hp.align(
            frames, backend="triton", settings=hp.AlignSettings((1, 3), (32, 6), (0, 15), (1, 2))
        )


def resources(compiled, target):
    if target.backend == "hip":
        code = compiled.asm["amdgcn"]
        return [int(re.search(rf"\.vgpr_{what}count: +(\d+)", code)[1]) for what in ("", "spill_")]
    # Only the driver fills in `compiled.n_regs`, so the assembler is asked.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "k.ptx").write_text(compiled.asm["ptx"])
        name = re.search(r"\.target (\w+)", compiled.asm["ptx"])[1]
        command = [get_ptxas(target.arch).path, "-v", f"--gpu-name={name}", "k.ptx"]
        log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
    return [int(re.search(rf"(\d+) {what}", log)[1]) for what in ("registers", "bytes spill")]


def builds(name, thorough):
    target = GPUTarget("hip", name, 64)
    if name.startswith("sm_"):
        target = GPUTarget("cuda", int(name[3:]), 32)
    driver = SimpleNamespace(
        get_current_device=lambda: name,
        get_current_stream=lambda device: 0,
        get_current_target=lambda: target,
    )
    triton.runtime.driver.set_active(driver)
    found = {}

    def compile_only(kernel, programs, arguments):
        compiled = kernel.warmup(grid=(programs,), **arguments)
        if compiled.hash not in found:
            registers, spilled = resources(compiled, target)
            constants = [f"{key}={value:g}" for key, value in arguments.items() if key.isupper()]
            found[compiled.hash] = {
                "target": name,
                "kernel": kernel.__name__,
                "constants": " ".join(constants),
                "registers": registers,
                "spilled": spilled,
                "shared": compiled.metadata.shared,
            }

    launching.start, launching.obstacle = compile_only, lambda device_type: None
    work(thorough)
    return found.values()


if __name__ == "__main__":
    for name in (argument for argument in sys.argv[1:] if argument != "--thorough"):
        for build in builds(name, "--thorough" in sys.argv):
            print(json.dumps(build))
