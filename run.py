"""Installs the project into .venv and runs a task, on any system and with Python alone.

python run.py demo      merges a synthetic burst into hdrplus-demo/
python run.py test      runs the tests; further arguments go to pytest
python run.py install   only installs, with the tools for development
python run.py wheels    builds dist/*.whl for Linux, Windows and macOS, or for the platforms named
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PLATFORMS = ["manylinux_2_28_x86_64", "manylinux_2_28_aarch64", "win_amd64", "macosx_11_0_arm64"]


def python(*arguments: str, check: bool = True, **environment: str) -> int:
    status = subprocess.call([PYTHON, *arguments], cwd=ROOT, env=os.environ | environment)
    if status and check:
        sys.exit(status)
    return status


def pip_install(*arguments: str, check: bool = True) -> int:
    if not any(VENV.glob("*/pip*")):
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    return python("-m", "pip", "install", "--quiet", *arguments, check=check)


def install(for_development: bool = True) -> None:
    """Unless nothing has changed since the last time."""
    sources = [ROOT / name for name in ("pyproject.toml", "setup.py", "constraints.txt")]
    sources += [x for x in (ROOT / "torch_hdrplus").rglob("*") if x.suffix in (".h", ".cpp")]
    changed = max(path.stat().st_mtime for path in sources)
    marks = [VENV / ".installed", VENV / ".installed-for-demo"][: 1 if for_development else 2]
    if any(mark.exists() and mark.stat().st_mtime >= changed for mark in marks):
        return
    print("Installing into .venv and building the kernels; this takes a few minutes", flush=True)
    pip_install("-c", "constraints.txt", "-e", ".[dev]" if for_development else ".")
    wants_triton = for_development and sys.platform == "linux"
    if wants_triton and pip_install("--only-binary", ":all:", "triton", check=False):
        print("Triton's tests will skip")
    marks[-1].touch()


def demo(*arguments: str) -> None:
    install(for_development=False)
    python("-m", "torch_hdrplus", "demo", *arguments)


def test(*arguments: str) -> None:
    install()
    usual = ["-q", "-rfEs", "--numprocesses=auto", "--maxprocesses=4", "-m", "not compiles"]
    python("-m", "pytest", *usual, *arguments, OMP_NUM_THREADS="1")


def wheels(*platforms: str) -> None:
    pip_install("ziglang", "setuptools>=77", "build")
    for platform in platforms or PLATFORMS:
        python("-m", "build", "--no-isolation", HDRPLUS_TARGET=platform)


if __name__ == "__main__":
    tasks = {"demo": demo, "test": test, "install": lambda: install(), "wheels": wheels}
    if len(sys.argv) < 2 or sys.argv[1] not in tasks:
        sys.exit(__doc__)
    tasks[sys.argv[1]](*sys.argv[2:])
