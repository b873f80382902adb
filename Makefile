# Each target sets up .venv first, so a machine needs only Python (3.11 or later) and make.
PYTHON ?= python3
VENV ?= .venv
JOBS ?= 2
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: bench check-extras check-wheels demo format lint signatures test test-gpu test-quick test-versions

demo: $(VENV)/.product
	$(BIN)/gpu-pmedian demo --out demo

test: $(VENV)/.tools
	$(BIN)/gpu-pmedian compile --quiet
	$(BIN)/python -m pytest -ra --numprocesses $(JOBS) --dist loadfile $(ARGS)

# The tier to run while working: something of every layer, in under two minutes. It needs no data, browser or cluster.
QUICK := base network costs inputs assemble/roads assemble/test_matrix.py assemble/test_points.py \
    methods/test_auto.py methods/test_heuristics.py methods/covering methods/rules/test_rules.py \
    goals/test_brute_force.py goals/test_refusals.py solving/test_capacities.py solving/test_limits.py \
    solving/rules/test_as_a_planner.py \
    outputs/test_matrix.py outputs/test_text.py outputs/test_wording.py api/test_options.py api/test_solution.py \
    cli/test_commands.py kernels/test_cache.py kernels/test_signatures.py released test_packaging.py
test-quick:
	GPU_PMEDIAN_DATA= $(MAKE) test ARGS="$(addprefix tests/,$(QUICK)) -k 'not after_compile and not corpus'"

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy gpu_pmedian cli

# Renews the list from which kernels are compiled ahead. Run it after adding a kernel or changing one's arguments.
signatures: $(VENV)/.tools
	$(BIN)/python -m tests.kernels.record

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

# The ends of the supported range: the lowest version of each dependency, and the newest on the newest Python.
NEWEST_PYTHON ?= python3.13
ENDS ?= lowest newest
test-versions:
	set -e; place=$$(mktemp -d); trap 'rm -rf "$$place"' EXIT; \
	grep -oE '"[a-z0-9-]+>=[0-9.]+' pyproject.toml | tr -d '"' | sed 's/>=/==/' > "$$place/lowest.txt"; \
	: > "$$place/newest.txt"; \
	for end in $(ENDS); do \
	    if [ $$end = lowest ]; then python="$(PYTHON)"; else python="$(NEWEST_PYTHON)"; fi; \
	    $$python -m venv --clear "$$place/venv"; \
	    "$$place/venv/bin/python" -m pip install --quiet --disable-pip-version-check \
	        --constraint "$$place/$$end.txt" --editable ".[dev,dask,raster]"; \
	    "$$place/venv/bin/python" -m pytest -ra --numprocesses $(JOBS) --dist loadfile $(ARGS); \
	done

check-wheels: $(VENV)/.product
	set -e; for platform in win_amd64 macosx_14_0_arm64; do for python in 3.11 3.13; do \
	    echo "$$platform, Python $$python"; \
	    $(BIN)/python -m pip install --quiet --disable-pip-version-check --dry-run --ignore-installed --target unused \
	        --only-binary :all: --platform $$platform --python-version $$python ".[dask,raster]"; \
	done; done
