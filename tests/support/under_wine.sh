#!/usr/bin/env bash
# Builds the wheel for Windows, and tests it in Windows' own Python under Wine.
#
#   under_wine.sh FOLDER [PYTEST_ARGUMENT...]
#
# It needs Linux on x86-64 with wine, micromamba and GNU ld. FOLDER takes 4 GB, and is used again.
set -euo pipefail
for program in wine micromamba ld; do
  command -v $program >/dev/null || { echo "$0 needs $program" >&2; exit 1; }
done
checkout=$(realpath "$(dirname "$0")/../..")
work=$(realpath -m "$1")
shift
[ $# -gt 0 ] || set -- tests/cli tests/io tests/core/system tests/kernels/native tests/presets
windows_path() { echo "Z:${1//\//\\}"; }
if [ -n "${HDRPLUS_TEST_DATA:-}" ]; then
  HDRPLUS_TEST_DATA=$(windows_path "$(realpath "$HDRPLUS_TEST_DATA")")
fi
mkdir -p "$work"
cd "$work"

# Wine 8 cannot answer Intel OpenMP's questions about NUMA.
export WINEPREFIX=$work/prefix WINEDEBUG=-all OMP_NUM_THREADS=1 KMP_AFFINITY=disabled
export WINEDLLOVERRIDES="mscoree,mshtml="

if [ ! -e ready ]; then
  rm -rf python site prefix
  micromamba create -y -q -r mamba -p "$work/python" --platform win-64 -c conda-forge python=3.11
  rm -rf python/lib # Wine would take it for Lib.
  python3 -m venv host
  # pip judges a package's markers by this system, and would ask for torch's CUDA libraries.
  fetch() {
    host/bin/pip install -q --no-compile --target site --platform win_amd64 --python-version 3.11 \
      --only-binary :all: -c "$checkout/constraints.txt" "$@"
  }
  fetch --no-deps torch kornia
  fetch filelock typing-extensions sympy networkx jinja2 fsspec kornia_rs packaging colorama \
    numpy rawpy opencv-python-headless tifffile imagecodecs simplejpeg typer rich \
    astropy matplotlib pillow-heif scikit-image pytest pytest-xdist pip setuptools
  windows_path "$work/site" > python/Lib/site-packages/site.pth
  wine wineboot -i
  wine winecfg -v win10
  # Wheels built with Rust import this function, which Wine 8 lacks.
  printf 'LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n' > prng.def
  ld -m i386pep --shared -e 0 prng.def -o prefix/drive_c/windows/system32/bcryptprimitives.dll
  touch ready
fi
# Wine's own C and C++ libraries are too old for NumPy, LibRaw and torch, so Microsoft's are used.
libraries=ucrtbase,vcomp140,vcruntime140,vcruntime140_1,msvcp140,msvcp140_atomic_wait,concrt140
export WINEDLLOVERRIDES="$WINEDLLOVERRIDES;winedbg.exe=d;$libraries=n,b"
python() { wine "$work/python/python.exe" "$@" </dev/null 2>&1 | cat; }

rm -rf source
mkdir source
git -C "$checkout" ls-files -z --cached --others --exclude-standard |
  tar -c -C "$checkout" --null --ignore-failed-read -T - | tar -x -C source
# Zig's own program for Windows needs file locks that Wine 8 lacks, so it runs on Linux.
host/bin/pip install -q ziglang build "setuptools>=77"
HDRPLUS_TARGET=win_amd64 host/bin/python -m build --no-isolation --wheel source > build.log
python -m pip install --quiet --no-deps --force-reinstall --no-warn-script-location source/dist/*.whl
rm -r source/torch_hdrplus # The tests must find the installed package.
cd source
python -m pytest -q -rfE -p no:cacheprovider -m "not compiles" "$@"
