# The first of these that is Python 3.11 or newer builds .venv. `make PYTHON=...` names another.
PYTHON ?= $(shell for python in python3 python3.14 python3.13 python3.12 python3.11; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$python && break; done)
BIN := .venv/bin

.PHONY: install demo catalogues check test lint

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@test -n "$(PYTHON)" || { echo "Epitide needs Python 3.11 or newer. Name one: make PYTHON=/path/to/python"; exit 1; }
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet $(PIP_OPTIONS) --constraint constraints.txt --editable '.[dev]'
	@touch $@

demo: install
	$(BIN)/epitide demo

# Brings the catalogues up to date with the pages' messages. ADD=de starts a new one.
catalogues: install
	$(BIN)/python docs/catalogues.py $(ADD)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check: lint
	$(BIN)/pytest --numprocesses auto --dist worksteal -m "not slow"

test: lint
	$(BIN)/pytest --numprocesses auto --dist worksteal
