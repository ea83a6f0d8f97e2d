# Every target sets up what it needs in .venv. To choose the interpreter: make test PYTHON=python3.12

SUPPORTED := import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11 python; do \
	if $$name -c '$(SUPPORTED)' 2>/dev/null; then echo $$name; break; fi; done)
BIN := .venv/bin

.PHONY: demo test lint docs tutorials setup clean

demo: .venv/has-lsbvar
	$(BIN)/lsbvar fit data=incomes structure=growth out=runs/demo overwrite=true

# The kernels are compiled first, so that the two workers don't both wait on the compiler.
test: setup
	$(BIN)/python -m lsbvar.workflow.precompile
	$(BIN)/python -m pytest -n 2

lint: setup
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The manual as a site, in site/. Any warning is an error. Its signatures are laid out by ruff.
docs: setup
	PATH="$(CURDIR)/$(BIN):$$PATH" NO_MKDOCS_2_WARNING=1 mkdocs build

# Runs the notebooks in analysis/ and the demo, and writes their output into docs/.
tutorials: setup demo
	$(BIN)/python docs/figures/gapminder.py runs/demo
	$(BIN)/python docs/tools/tutorials.py

setup: .venv/has-dev-tools

clean:
	rm -rf .venv build dist site *.egg-info .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "lsbvar needs Python 3.11, 3.12 or 3.13 on PATH." >&2; exit 1; }
	$(PYTHON) -m venv .venv

.venv/has-lsbvar: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check --editable .
	@touch $@

.venv/has-dev-tools: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check --editable '.[dev]'
	@touch $@ .venv/has-lsbvar
