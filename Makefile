# Every target sets up its own virtual environment. PYTHON chooses the interpreter, and VENV the folder.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# `make test` runs only these folders or files, if any are named.
TESTS ?=
# The lower bounds are those for Python 3.11, and have an environment to themselves.
OLDEST_PYTHON ?= $(PYTHON)
OLDEST = .venv-oldest

.PHONY: demo install test test-slow test-exhaustive test-oldest lint docs bench axe

demo: $(VENV)/.installed
	$(BIN)/planner run scenarios/gallinule.toml

install: $(VENV)/.installed-dev

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q -n 2 --dist loadgroup -rs -m "not slow and not oldest" $(TESTS)

test-slow: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q -n 2 --dist loadgroup -m "slow and not exhaustive"

test-exhaustive: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q -n 2 --dist loadgroup -m exhaustive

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

bench: $(VENV)/.installed-bench
	$(BIN)/python benchmarks/run.py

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
