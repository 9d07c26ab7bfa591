# Needs Python 3.11 or later. `make run ARGS="main --config seed=1"` passes ARGS to Snakemake.
PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
SNAKEMAKE := $(BIN)/snakemake $(ARGS) --cores $(CORES)

.PHONY: run quick test lint env gambit benchmark

run: env
	$(SNAKEMAKE)

quick: env
	$(SNAKEMAKE) --configfile config/quick.yaml

test: env
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakefmt --check Snakefile workflow posauc
	$(BIN)/snakemake --lint

# pygambit builds from source, which takes a C++ compiler and about eight minutes.
gambit: env
	$(BIN)/pip install --quiet --constraint envs/requirements.lock pygambit==16.7.0

benchmark: gambit
	$(BIN)/python benchmarks/beside_gambit.py $(ARGS)

env: .venv/.installed

.venv/.installed: envs/requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "posauc needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --requirement envs/requirements.lock
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation --editable .
	touch $@
