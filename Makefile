PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLD_RPY2 := $(VENV)/rpy2-3.5
R_EXTRA = extra=$$(scripts/r-extra) && { [ -z "$$extra" ] || $(BIN)/pip install --quiet --editable ".[$$extra]"; }

.PHONY: demo lab test test-slow test-old-rpy2 lint docs bench reproduce system-packages

demo: $(VENV)/.installed
	$(BIN)/pymissurv demo

lab: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[bayes,files,lab]'
	-$(R_EXTRA)
	$(BIN)/pymissurv lab

test: MARKED = not slow and not simulation
test-slow: MARKED = slow
test test-slow: $(VENV)/.installed system-packages
	$(BIN)/pip install --quiet --editable '.[test]'
	@# rpy2 compiles against R. If it cannot, the tests that need R say so.
	-$(R_EXTRA)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal -m "$(MARKED)" $(PYTEST_ARGS)

# The converter's tests again, on the oldest rpy2, which is kept apart from the environment's own.
test-old-rpy2: $(VENV)/.installed
	[ -d $(OLD_RPY2) ] || $(BIN)/pip install --quiet --no-deps --target $(OLD_RPY2) rpy2==3.5.17
	PYTHONPATH=$(abspath $(OLD_RPY2)) $(BIN)/python -c 'import rpy2; print("rpy2", rpy2.__version__)'
	PYTHONPATH=$(abspath $(OLD_RPY2)) $(BIN)/pytest --numprocesses 2 \
		$(addprefix tests/r_bridge/,test_bridge.py test_round_trip.py test_session.py)

lint: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[lint]'
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[docs]'
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

bench: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[test]'
	-$(R_EXTRA)
	$(BIN)/python -m benchmarks

reproduce: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[test]'
	$(BIN)/pytest --numprocesses auto -m simulation
	$(BIN)/python -m benchmarks.papers

system-packages:
	@scripts/system-packages

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "pymissurv needs Python 3.11 or later. Name one: make PYTHON=python3.11"; exit 1; }
	$(PYTHON) -m venv $(VENV)
