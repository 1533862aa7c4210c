# Each target sets up its own environment in $(VENV); nothing else has to be installed first.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slurm lint docs benchmark train

demo: $(VENV)/.installed
	$(BIN)/nipype-tissue demo demo-output

test: $(VENV)/.installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(PYTEST_ARGS)

# Takes minutes, and needs Slurm's and MUNGE's programs: see CONTRIBUTING.md.
test-slurm: $(VENV)/.installed-test
	OPENBLAS_NUM_THREADS=1 scripts/with_slurm.sh $(BIN)/python -m pytest tests/cluster $(PYTEST_ARGS)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python scripts/check_underscores.py nipype_tissue

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build -W --keep-going -q docs docs/_build/html

DATA ?= $(NIPYPE_TISSUE_DATA)
benchmark: $(VENV)/.installed-peers
	@test -n "$(DATA)" || { echo "Give the reference data: make benchmark DATA=DIR (see benchmarks/README.md)" >&2; exit 2; }
	$(BIN)/python -m compileall -q nipype_tissue
	$(BIN)/python -m benchmarks "$(DATA)" $(BENCHMARK_ARGS)

# Takes under three hours on one core, and goes on from its checkpoint if it was stopped.
# Without the allocator's settings, much of the time goes into fresh pages.
train: $(VENV)/.installed-training
	@test -n "$(DATA)" || { echo "Give the label maps: make train DATA=DIR (see docs/methods/network.md)" >&2; exit 2; }
	MALLOC_MMAP_THRESHOLD_=2000000000 MALLOC_TRIM_THRESHOLD_=4000000000 OPENBLAS_NUM_THREADS=1 \
		$(BIN)/python -m training "$(DATA)" build/training $(TRAIN_ARGS)
	$(BIN)/python -m training.export build/training

# An environment that exists is only ever added to.
$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.installed: setup.cfg pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.installed-%: setup.cfg pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@ $(VENV)/.installed
