PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint

demo: .venv/.installed
	$(BIN)/dmpc run five-cars -o results/demo.h5 --force
	@$(BIN)/dmpc report results/demo.h5 -o "$(CURDIR)/results/demo.html"

test: .venv/.installed-dev
	$(BIN)/pytest -q -n 2

test-slow: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 --slow -m slow

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed
