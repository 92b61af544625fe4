PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint

# The target is the Kalman filter's validation loss. It ends the search, and steers nothing.
demo: $(VENV)/.installed
	$(BIN)/evolver run kalman-general --target 0.88375 --time 3m

# The first line compiles the kernel once, instead of once in each test process.
test: TIER = not slow
test-slow: TIER = slow
test test-slow: $(VENV)/.installed-dev
	$(BIN)/python -m tests.support.warm_up
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m '$(TIER) and not servers' $(PYTEST_ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "evolver needs Python 3.11 or later: make PYTHON=/path/to/python3")'
	$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV)/bin; exit 1; }

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev,cluster]'
	touch $@ $(VENV)/.installed
