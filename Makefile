PYTHON ?= python3
BIN := .venv/bin
TOOLS := .venv/tools
CONDA := $(firstword $(foreach name,micromamba mamba conda,$(shell command -v $(name))))
# Installs a Java into .venv if the machine has none that Spark runs on.
WITH_JAVA := JAVA_HOME="$$($(BIN)/python -m nodecover.session java)" && export JAVA_HOME &&
# One session plans its small jobs on one core, so two files run at once.
PYTEST := PATH="$$PATH:$(CURDIR)/$(TOOLS)/bin" $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-slow lint tools

demo: .venv/installed
	@$(WITH_JAVA) $(BIN)/nodecover demo

# `make test SLOW=1` runs the slow tests too, in the same two processes.
test: .venv/installed-dev $(if $(SLOW),tools)
	@$(WITH_JAVA) $(PYTEST) $(if $(SLOW),-m '')

test-slow: .venv/installed-dev tools
	@$(WITH_JAVA) $(PYTEST) -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

ifeq ($(CONDA),)
tools:
	@echo "No micromamba, mamba or conda: tests that need weed (SeaweedFS), actionlint or docker-compose skip unless it is on PATH."
else
tools: $(TOOLS)/installed
endif

$(TOOLS)/installed:
	@rm -rf $(TOOLS)
	$(CONDA) create --quiet --yes --prefix "$(CURDIR)/$(TOOLS)" --override-channels --channel conda-forge seaweedfs actionlint docker-compose
	@touch $@

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("nodecover needs Python 3.11 or later: make PYTHON=python3.12")'
	@echo "Installing into .venv; pyspark is a large download."
	@$(PYTHON) -m venv .venv
	@$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@
