"""Compiles the Triton kernels for a GPU that is not there, and prints what each needs as JSON.

    python -m tests.support.triton_builds sm_80 sm_90 gfx942 [--thorough]

The library launches as usual, and Triton specialises as usual; only the driver is a stand-in.
"""

import json
import math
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
    """The shipped presets, and merges with no option and with every option."""
    frames, noise = torch.rand(2, 3, 4, 264, 280), (1e-3, 1e-5)
    bracket, mask = hp.Bracket(*torch.ones(3, 3)), torch.ones(2, 3, dtype=torch.bool)
    every_option = {"motion": still(frames).requires_grad_(), "bracket": bracket, "mask": mask}
    cases = [("paper", 4, {}), ("paper", 4, every_option), ("adaptive", 4, {})]
    cases += [("adaptive", 3, every_option)]
    if thorough:
        cases += [("adaptive", planes, {}) for planes in (1, 2, 3)]
        cases += [("adaptive", planes, every_option) for planes in (1, 4)]
        hp.align(
            frames, backend="triton", settings=hp.AlignSettings((1, 3), (32, 6), (0, 15), (1, 2))
        )
    for preset, planes, options in cases:
        leaf = frames[:, :, :planes].clone().requires_grad_()
        hp.HDRPlus.from_preset(preset, "triton")(leaf, noise, **options).sum().backward()


def other_work():
    """Other references, sizes and gradients, with every value that Triton likes to build for."""
    for preset in ("paper", "adaptive"):
        model = hp.HDRPlus.from_preset(preset, "triton")
        for shape, reference in (((2, 4, 256, 272), 1), ((17, 4, 47, 33), 16), ((1, 4, 64, 32), 0)):
            unaligned = torch.rand(math.prod(shape) + 1)[1:].view(shape)
            model(unaligned, (1e-3, 1e-5), reference).sum().backward()


def resources(compiled, target):
    """Registers, and the bytes of them that spill and of the whole stack."""
    if target.backend == "hip":
        patterns = r"\.vgpr_count: +(\d+)", r"\.vgpr_spill_count: +(\d+)", r"ScratchSize: (\d+)"
        return [int(re.search(pattern, compiled.asm["amdgcn"])[1]) for pattern in patterns]
    # Only the driver fills in `compiled.n_regs`, so the assembler is asked.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "k.ptx").write_text(compiled.asm["ptx"])
        name = re.search(r"\.target (\w+)", compiled.asm["ptx"])[1]
        command = [get_ptxas(target.arch).path, "-v", f"--gpu-name={name}", "k.ptx"]
        log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
    kinds = "registers", "bytes spill", "bytes stack"
    return [int(re.search(rf"(\d+) {what}", log)[1]) for what in kinds]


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
    found, warm = {}, False

    def compile_only(kernel, programs, arguments):
        compiled = kernel.warmup(grid=(programs,), **arguments)
        if compiled.hash not in found:
            registers, spilled, stack = resources(compiled, target)
            constants = [f"{key}={value:g}" for key, value in arguments.items() if key.isupper()]
            found[compiled.hash] = {
                "target": name,
                "kernel": kernel.__name__,
                "constants": " ".join(constants),
                "registers": registers,
                "spilled": spilled,
                "stack": stack,
                "for_another_size": warm,
                "shared": compiled.metadata.shared,
            }

    launching.start, launching.obstacle = compile_only, lambda device_type: None
    work(thorough)
    warm = True
    other_work()
    return found.values()


if __name__ == "__main__":
    for name in (argument for argument in sys.argv[1:] if argument != "--thorough"):
        for build in builds(name, "--thorough" in sys.argv):
            print(json.dumps(build))
