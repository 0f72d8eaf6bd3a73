PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-compiling test-windows wheels lint docs gpu sanitize

install demo test wheels:
	$(PYTHON) run.py $@

test-compiling:
	$(PYTHON) run.py test -m compiles --dist worksteal

test-windows:
	tests/support/under_wine.sh build/wine

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: install
	$(BIN)/mkdocs build --strict

gpu: install
	$(BIN)/python -m experiments.benchmarks.gpu

# Builds into a copy of the package, so that the installed kernels stay as they are.
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all
sanitize: install
	rm -rf build/sanitized && mkdir -p build/sanitized
	cp -r torch_hdrplus tests pyproject.toml setup.py README.md LICENSE build/sanitized
	cd build/sanitized && rm -f torch_hdrplus/kernels/csrc/*.so && \
	  CXXFLAGS="-O1 $(SANITIZERS)" ../../$(BIN)/python setup.py -q build_ext --inplace && \
	  ls torch_hdrplus/kernels/csrc/portable* && \
	  LD_PRELOAD="$$(c++ -print-file-name=libasan.so) $$(c++ -print-file-name=libstdc++.so)" \
	  ASAN_OPTIONS=detect_leaks=0 ../../$(BIN)/python -m pytest -q tests/kernels/native
