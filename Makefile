PYTHON ?= python3
OUT ?= outputs/reproduction
BIN := .venv/bin
INSTALLED := .venv/.installed
SUPPORTED := -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))'

.PHONY: install run test lint docs examples reproduce-tables

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@# A .venv that an unsupported Python or a broken first try left behind is made anew.
	@if ! { $(BIN)/python $(SUPPORTED) && $(BIN)/python -m pip --version; } >/dev/null 2>&1; then \
		$(PYTHON) $(SUPPORTED) || { \
			echo "relerr needs Python 3.11 to 3.13, and $(PYTHON) is not one." \
				"Name another: make install PYTHON=python3.12" >&2; exit 1; }; \
		$(PYTHON) -m venv --clear .venv; \
	fi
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

docs: install
	$(BIN)/mkdocs build --strict

examples: install
	$(BIN)/python -m scripts.pages.examples

reproduce-tables: install
	$(BIN)/relerr reproduce "out=$(OUT)" $(if $(REPEATS),repeats=$(REPEATS)) \
		$(if $(ONLY),"only=$(ONLY)") $(if $(DATASETS),"datasets=$(DATASETS)") \
		$(if $(SCHEDULE),"schedule=$(SCHEDULE)")
