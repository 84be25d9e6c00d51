PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --prefer-binary --constraint constraints.txt
# tests/order.py says which tests stay together, and which go first.
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadscope --no-loadscope-reorder

.PHONY: demo test test-slow test-all lint docs benchmark

demo: $(VENV)/.product
	$(BIN)/cloudohc demo

test: $(VENV)/.tools
	$(PYTEST) -m "not slow" $(PYTEST_ARGS)

test-slow: $(VENV)/.tools
	$(PYTEST) -m slow $(PYTEST_ARGS)

# One call, so that both kinds of test share their clusters, servers and releases.
test-all: $(VENV)/.tools
	$(PYTEST) $(PYTEST_ARGS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.tools
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

benchmark: $(VENV)/.product
	$(INSTALL) --editable '.[benchmark]'
	$(BIN)/python -m benchmarks.ratios

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "cloudohc needs Python 3.11 or newer: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.tools: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[kubernetes,test,lint,docs]'
	@touch $@ $(VENV)/.product
