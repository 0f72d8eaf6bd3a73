PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
KERNELS := $(shell find torch_hdrplus/kernels/csrc -name "*.h" -o -name "*.cpp")

.PHONY: install demo test test-compiling lint docs gpu sanitize

install: $(INSTALLED)

$(INSTALLED): pyproject.toml setup.py constraints.txt $(KERNELS)
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	$(BIN)/python -m pip install --quiet --only-binary :all: triton || echo "Triton's tests will skip"
	touch $@

demo: $(INSTALLED)
	$(BIN)/hdrplus demo -o hdrplus-demo

PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -rfEs --numprocesses auto --maxprocesses 4
test: $(INSTALLED)
	$(PYTEST) -m "not compiles"

test-compiling: $(INSTALLED)
	$(PYTEST) -m compiles --dist worksteal

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: $(INSTALLED)
	$(BIN)/mkdocs build --strict

gpu: $(INSTALLED)
	$(BIN)/python -m experiments.benchmarks.gpu

# Builds into a copy of the package, so that the installed kernels stay as they are.
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all
sanitize: $(INSTALLED)
	rm -rf build/sanitized && mkdir -p build/sanitized
	cp -r torch_hdrplus tests pyproject.toml README.md LICENSE build/sanitized
	sed s/-O3/-O1/ setup.py > build/sanitized/setup.py
	cd build/sanitized && rm -f torch_hdrplus/kernels/csrc/*.so && \
	  CXXFLAGS="$(SANITIZERS)" LDFLAGS="$(SANITIZERS)" ../../$(BIN)/python setup.py -q build_ext --inplace && \
	  ls torch_hdrplus/kernels/csrc/portable* && \
	  LD_PRELOAD="$$(c++ -print-file-name=libasan.so) $$(c++ -print-file-name=libstdc++.so)" \
	  ASAN_OPTIONS=detect_leaks=0 ../../$(BIN)/python -m pytest -q tests/kernels/native
