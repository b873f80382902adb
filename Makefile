# Each target sets up .venv first, so a machine needs only Python (3.11 or later) and make.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: bench demo test lint format

demo: $(VENV)/.product
	$(BIN)/gpu-pmedian demo --out demo

test: $(VENV)/.tools
	$(BIN)/python -m pytest -ra $(ARGS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy gpu_pmedian cli

format: $(VENV)/.tools
	$(BIN)/ruff format .

$(VENV)/.product: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

$(VENV)/.tools: $(VENV)/.product
	$(INSTALL) --editable ".[dev,dask,raster,nvrtc]"
	touch $@

bench: $(VENV)/.product .venv-peers/.installed
	$(BIN)/python -m benchmarks.peers $(ARGS)

.venv-peers/.installed: benchmarks/peers-requirements.txt
	test -x .venv-peers/bin/pip || $(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --disable-pip-version-check --requirement $<
	touch $@

# On a machine with an NVIDIA GPU. RAPIDS needs older packages than constraints.txt has, hence its own environment.
CUDA ?= cuda13
test-gpu:
	test -x .venv-$(CUDA)/bin/pip || $(PYTHON) -m venv .venv-$(CUDA)
	.venv-$(CUDA)/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[$(CUDA),dev]"
	.venv-$(CUDA)/bin/gpu-pmedian doctor
	GPU_PMEDIAN_TEST_GPU=1 .venv-$(CUDA)/bin/python -m pytest -ra tests/conformance $(ARGS)

# Needs no GPU: installs each extra afresh (3 GB), checks our calls against it, and runs the tests beside it.
EXTRAS ?= cuda12 cuda13
check-extras:
	set -e; place=$$(mktemp -d); trap 'rm -rf "$$place"' EXIT; \
	for extra in $(EXTRAS); do \
	    $(PYTHON) -m venv --clear "$$place"; \
	    "$$place/bin/python" -m pip install --quiet --disable-pip-version-check --editable ".[$$extra,dev,dask,raster]"; \
	    "$$place/bin/python" -m pip check; \
	    GPU_PMEDIAN_TEST_EXTRA=1 "$$place/bin/python" -m pytest -ra $(ARGS); \
	done
