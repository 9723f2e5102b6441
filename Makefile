PYTHON ?= python3
OUT ?= outputs/reproduction
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: install run test lint reproduce-tables

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

run: install
	$(BIN)/relerr run dataset=ihdp repeats=10

test: install
	$(BIN)/python -m pytest -n 2

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reproduce-tables: install
	$(BIN)/relerr reproduce "out=$(OUT)" $(if $(REPEATS),repeats=$(REPEATS))
