# Each target sets up all that it needs in .venv.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
VERSIONS := --constraint constraints.txt

.PHONY: demo test kernels lint newest

demo: $(VENV)/has-run
	$(BIN)/somnostream demo $(ARGS)

test: kernels
	$(BIN)/pytest -n 4 --dist worksteal $(ARGS)

# One short night, so that they are compiled once and not by every test process.
kernels: $(VENV)/has-checks
	$(BIN)/somnostream demo --duration 30 --speed max --mqtt off

lint: $(VENV)/has-checks
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npx --yes @biomejs/biome@2.6.11 ci

# Tries the newest version of every library. If all passes, those become the tested versions.
newest:
	rm -rf build/newest
	$(MAKE) lint test VENV=build/newest VERSIONS=
	build/newest/bin/python -m pip freeze --all --exclude-editable --exclude pip > constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# An older pip shows nothing while it unpacks, which is most of the wait.
$(VENV)/has-run: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV), once. It takes about 900 MB and a few minutes."
	-$(BIN)/python -m pip install --quiet "pip>=25.1"
	$(BIN)/python -m pip install $(VERSIONS) --editable .
	touch $@

$(VENV)/has-checks: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(VERSIONS) --editable ".[test,lint,cluster]"
	touch $@
