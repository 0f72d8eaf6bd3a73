"""Builds the fused CPU kernels. If that fails the install goes on, and uses torch ops.

Where HDRPLUS_TARGET names one of `TARGETS`, they are built for that system, and must not fail.
"""

import os
import platform
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

SOURCES = Path("torch_hdrplus", "kernels", "csrc")
FLAGS = ["-std=c++17", "-O3", "-g0", "-shared", "-fPIC", "-pthread", "-fvisibility=hidden"]
# Unlike -ffast-math, these change no result but for the rounding of a * b + c.
FLAGS += ["-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math"]
X86_SETS = {"avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mavx512dq", "-mfma"]}

# A wheel's platform tag, and Zig's name for that system.
TARGETS = {
    "manylinux_2_28_x86_64": "x86_64-linux-gnu.2.28",
    "manylinux_2_28_aarch64": "aarch64-linux-gnu.2.28",
    "win_amd64": "x86_64-windows-gnu",
    "macosx_11_0_arm64": "aarch64-macos.11.0",
    "win_arm64": "aarch64-windows-gnu",
}


def own_platform() -> str:
    """This Python's tag. A universal2 Python gets kernels for the processor that runs it."""
    name = sysconfig.get_platform().replace("-", "_").replace(".", "_")
    return f"macosx_11_0_{platform.machine()}" if name.startswith("macosx") else name


TARGET = os.environ.get("HDRPLUS_TARGET")
PLATFORM = TARGET or own_platform()
SUFFIX = {"win": ".dll", "macosx": ".dylib"}.get(PLATFORM.split("_")[0], ".so")


def compiler() -> list[str]:
    """Microsoft's compiler lacks GCC's vectors, so Windows uses the Clang that comes with Zig."""
    if TARGET or PLATFORM in ("win_amd64", "win_arm64"):
        return [sys.executable, "-m", "ziglang", "c++", "-s", "-target", TARGETS[PLATFORM]]
    command = shlex.split(os.environ.get("CXX", "c++"))
    if PLATFORM.startswith("macosx"):
        command += ["-arch", platform.machine(), "-mmacosx-version-min=11.0"]
    return command


class BuildKernels(build_ext):
    """They are loaded with ctypes, and use neither torch's headers nor Python's."""

    def get_ext_filename(self, fullname: str) -> str:
        return str(Path(*fullname.split("."))) + SUFFIX

    def build_extensions(self) -> None:
        self.parallel = True
        super().build_extensions()

    def build_extension(self, ext: Extension) -> None:
        # Zig leaves other files beside a library, and those must stay out of the wheel.
        built = Path(self.build_temp, self.get_ext_filename(ext.name))
        built.parent.mkdir(parents=True, exist_ok=True)
        target = Path(self.get_ext_fullpath(ext.name))
        target.unlink(missing_ok=True)
        flags = [*FLAGS, *ext.extra_compile_args, *shlex.split(os.environ.get("CXXFLAGS", ""))]
        try:
            subprocess.run([*compiler(), *flags, *ext.sources, "-o", built], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise CompileError(error) from error
        target.parent.mkdir(parents=True, exist_ok=True)
        self.copy_file(str(built), str(target))


class WheelForAnyPython(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", PLATFORM


INSTRUCTION_SETS = {"portable": [], **(X86_SETS if PLATFORM.endswith(("x86_64", "amd64")) else {})}

# One library each, since a linker could hand one set's inline functions to the code of another.
setup(
    ext_modules=[
        Extension(
            f"torch_hdrplus.kernels.csrc.{name}",
            [(SOURCES / "kernels.cpp").as_posix()],
            extra_compile_args=flags,
            optional=not TARGET,
        )
        for name, flags in INSTRUCTION_SETS.items()
    ],
    cmdclass={"build_ext": BuildKernels, "bdist_wheel": WheelForAnyPython},
    # A folder for each system keeps one's kernels out of another's wheel.
    options={"build": {"build_base": str(Path("build", PLATFORM))}},
)
