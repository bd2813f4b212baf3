# Every target sets up its own virtual environment. PYTHON chooses the interpreter, and VENV the folder.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# `make test` and `make test-slow` run only these folders or files, if any are named.
TESTS ?=
# The lower bounds are those for Python 3.11, and have an environment to themselves.
OLDEST_PYTHON ?= $(PYTHON)
OLDEST = .venv-oldest
# XLA's compiler for GPUs is kept off the environment's path, or JAX would look for a card in every test.
CARD = $(abspath $(VENV))/card-compiler
# Loops are told apart by their scopes, which JAX writes only along with full tracebacks.
WITH_CARD = JAX_INCLUDE_FULL_TRACEBACKS_IN_LOCATIONS=true PYTHONPATH="$(CARD)" PATH="$$PATH:$(CARD)/nvidia/cu13/bin" JAX_PLATFORMS=cpu

.PHONY: demo install test test-slow test-oldest test-card lint docs bench bench-card axe card-compiler

demo: $(VENV)/.installed
	$(BIN)/planner run scenarios/gallinule.toml --brief

install: $(VENV)/.installed-dev

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q -n 2 --dist loadgroup -m "not slow and not oldest and not card" $(TESTS)

test-slow: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q -n 2 --dist loadgroup -m slow $(TESTS)

test-card: card-compiler
	$(WITH_CARD) $(BIN)/python -m pytest -q -n 2 -m card tests/compute/test_h100.py

# The plug-in must have jaxlib's version. Of NVIDIA's own programs it needs only the assembler.
card-compiler: $(VENV)/.installed-dev
	version=$$($(BIN)/python -c 'import jaxlib; print(jaxlib.__version__)'); \
	[ -d "$(CARD)/jax_cuda13_pjrt-$$version.dist-info" ] || { rm -rf "$(CARD)" && \
		$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --target "$(CARD)" \
		jax-cuda13-plugin==$$version jax-cuda13-pjrt==$$version \
		$$(command -v ptxas >/dev/null || echo "nvidia-cuda-nvcc==13.0.* nvidia-nvvm==13.0.*"); }

# The environment is made afresh, and the wheel is built from a copy, so that nothing left by an earlier build can hide
# a missing file. pytest is not run with `python -m`, which would import the source in place of the wheel.
test-oldest:
	$(OLDEST_PYTHON) -c 'import sys; sys.version_info[:2] == (3, 11) or sys.exit("Python 3.11 is needed: make test-oldest OLDEST_PYTHON=python3.11")'
	$(OLDEST_PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet --disable-pip-version-check uv pytest pytest-xdist
	$(OLDEST)/bin/uv pip install --quiet --python $(OLDEST) --resolution lowest-direct --only-binary :all: \
		--requirements pyproject.toml --extra app --extra dask --extra spss
	mkdir $(OLDEST)/source
	cp -R pyproject.toml README.md planner models scenarios $(OLDEST)/source
	$(OLDEST)/bin/uv pip install --quiet --python $(OLDEST) --no-deps $(OLDEST)/source
	$(OLDEST)/bin/pytest -q -n 2 --noconftest -m oldest tests/test_installation.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy planner models
	$(BIN)/lint-imports --no-logo

# The slow tests check the web page's accessibility with this, and skip that without it.
axe:
	npm install --silent --no-save --no-package-lock --ignore-scripts --prefix . axe-core@4

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.installed-bench bench-card
	$(BIN)/python benchmarks/run.py

bench-card: card-compiler
	$(WITH_CARD) $(BIN)/python benchmarks/traffic.py

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[docs]'
	touch $@ $(VENV)/.installed

$(VENV)/.installed-bench: $(VENV)/.installed-dev
	$(BIN)/python -m pip install --quiet --disable-pip-version-check numba
	touch $@
