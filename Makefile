PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench system-packages

demo: $(VENV)/.installed
	$(BIN)/pymissurv demo

test: $(VENV)/.installed system-packages
	$(BIN)/pip install --quiet --editable '.[test]'
	@# rpy2 compiles against R. If it cannot, the tests that need R say so.
	-extra=$$(scripts/r-extra) && { [ -z "$$extra" ] || $(BIN)/pip install --quiet --editable ".[$$extra]"; }
	$(BIN)/pytest $(PYTEST_ARGS)

lint: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[lint]'
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.installed
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/endpoints.py
	$(BIN)/python benchmarks/referral.py
	$(BIN)/python benchmarks/episodes.py

system-packages:
	@scripts/system-packages

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "pymissurv needs Python 3.11 or later. Name one: make PYTHON=python3.11"; exit 1; }
	$(PYTHON) -m venv $(VENV)
