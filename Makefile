# `make run` and `make test` need only Python 3.11 or later. They keep their packages in .venv.
PYTHON ?= python3
VENV ?= .venv
DATA ?= data
BIN = $(VENV)/bin
A2FLEET = $(BIN)/a2fleet

.PHONY: run test lint wheel bench screenshot clean

run: $(VENV)/installed
	$(A2FLEET) run $(ARGS)

# Many tests wait for the wall clock, so three processes keep two cores busy.
test: $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses 3 --dist worksteal $(ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(VENV)/installed-dev
	$(BIN)/python -m build --wheel

bench: $(VENV)/installed-bench
	$(BIN)/python -m benchmarks $(ARGS)

screenshot: $(VENV)/installed
	$(BIN)/python -m benchmarks.screenshot

clean:
	rm -rf $(VENV) dist

include configs/designs.mk

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("a2fleet needs Python 3.11 or later; try make PYTHON=python3.13")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	@echo "Installing packages into $(VENV); this takes a minute or two, once."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/pip
	@echo "Installing the $* packages into $(VENV); this takes a minute or two, once."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@ $(VENV)/installed
