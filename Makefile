# The first of these that is Python 3.11, 3.12 or 3.13 builds .venv. `make PYTHON=...` names another.
# It runs on Linux, and on a Mac with Apple silicon after `brew install libomp`. PyTorch has no build for Intel Macs.
PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11; do \
	$$python -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' 2>/dev/null && echo $$python && break; done)
BIN := .venv/bin

.PHONY: install demo catalogues check test lint floors

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@test -n "$(PYTHON)" || { echo "Epitide needs Python 3.11, 3.12 or 3.13. Name one: make PYTHON=/path/to/python"; exit 1; }
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet $(PIP_OPTIONS) --constraint constraints.txt --editable '.[dev]'
	@touch $@

demo: install
	$(BIN)/epitide demo

# Brings the catalogues up to date with the pages' messages. ADD=de starts a new one.
catalogues: install
	$(BIN)/python docs/catalogues.py $(ADD)

# Runs the demo in a scratch environment with each dependency at its declared lowest version.
floors:
	.ci/try-floors

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check: lint
	$(BIN)/pytest --numprocesses auto --dist worksteal -m "not slow"

test: lint
	$(BIN)/pytest --numprocesses auto --dist worksteal
