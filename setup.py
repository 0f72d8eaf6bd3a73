"""Builds the fused CPU kernels. Without a compiler the install goes on, and uses torch ops."""

import sysconfig
from pathlib import Path

from setuptools import Extension, setup

SOURCES = Path("torch_hdrplus", "kernels", "csrc")
FLAGS = ["-std=c++17", "-O3", "-g0", "-pthread", "-fvisibility=hidden"]
# Unlike -ffast-math, these change no result but for the rounding of a * b + c.
FLAGS += ["-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math"]

INSTRUCTION_SETS = {"portable": []}
if sysconfig.get_platform().endswith("x86_64"):
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["avx512"] = ["-mavx512f", "-mavx512dq", "-mfma"]

# One library each, since a linker could hand one set's inline functions to the code of another.
# They are loaded with ctypes, and use neither torch's headers nor Python's.
setup(
    ext_modules=[
        Extension(
            f"torch_hdrplus.kernels.csrc.{name}",
            [(SOURCES / "kernels.cpp").as_posix()],
            depends=sorted(path.as_posix() for path in SOURCES.rglob("*.h")),
            extra_compile_args=FLAGS + flags,
            extra_link_args=["-pthread"],
            optional=True,
        )
        for name, flags in INSTRUCTION_SETS.items()
    ]
)
