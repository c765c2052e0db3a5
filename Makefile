PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint platforms arm64 benchmark

demo: $(VENV)/.core
	$(BIN)/kermack fit sir boarding-school --set N=763 --set I=1 --observe in_bed=I --free beta,gamma --plot fit.png

test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

platforms: $(VENV)/.platforms
	$(BIN)/python .ci/kernels.py
	$(BIN)/python .ci/wheels.py

arm64: $(VENV)/.platforms
	$(BIN)/python .ci/arm64.py

benchmark: $(VENV)/.benchmark
	$(BIN)/python benchmark/run.py $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.platforms: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(VENV)/.benchmark: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --only-binary heyoka,rebop --editable ".[benchmark]"
	touch $@
