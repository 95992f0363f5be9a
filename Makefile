PYTHON ?= python3
BIN := .venv/bin
TOOLS := .venv/tools
AZURITE := .venv/azurite
CONDA := $(firstword $(foreach name,micromamba mamba conda,$(shell command -v $(name))))
# `make UV=uv` installs with uv, which is faster and reads none of pip's settings.
install_into = $(if $(UV),$(UV) pip install --python $(1),$(1)/bin/pip install) --quiet
# Installs a Java into .venv if the machine has none that Spark runs on.
WITH_JAVA := JAVA_HOME="$$($(BIN)/python -m nodecover.session java)" && export JAVA_HOME &&
# One session plans its small jobs on one core, so two files run at once.
PYTEST := PATH="$$PATH:$(CURDIR)/$(TOOLS)/bin:$(CURDIR)/$(AZURITE)/node_modules/.bin" $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder $(OPTIONS)

.PHONY: demo test test-slow test-solver lint docs jars tools

demo: .venv/installed
	@$(WITH_JAVA) $(BIN)/nodecover demo

# `make test SLOW=1` runs the slow tests too, in the same two processes.
test: .venv/installed-dev $(if $(SLOW),tools .venv-oldest/installed)
	@$(WITH_JAVA) $(PYTEST) $(if $(SLOW),-m '')

test-slow: .venv/installed-dev tools .venv-oldest/installed
	@$(WITH_JAVA) $(PYTEST) -m slow

# These need no Java, and leave the kernels compiled for all other tests.
test-solver: .venv/installed-dev
	@$(BIN)/pytest -m '' tests/solver $(OPTIONS)

jars: .venv/installed-dev
	@$(BIN)/python -m nodecover.session s3 azure gcs >/dev/null

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed
	$(BIN)/python docs/reference.py
	$(BIN)/python docs/vocabulary.py

ifeq ($(CONDA),)
tools:
	@echo "No micromamba, mamba or conda: tests that need weed (SeaweedFS), actionlint or docker-compose skip unless it is on PATH."
else
tools: $(TOOLS)/installed
endif

ifneq ($(shell command -v npm),)
tools: $(AZURITE)/installed
endif

$(AZURITE)/installed:
	npm install --silent --no-audit --no-fund --ignore-scripts --prefix $(AZURITE) azurite@3.35.0
	@touch $@

$(TOOLS)/installed:
	@rm -rf $(TOOLS)
	$(CONDA) create --quiet --yes --prefix "$(CURDIR)/$(TOOLS)" --override-channels --channel conda-forge seaweedfs actionlint docker-compose
	@touch $@

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 15) or sys.exit("nodecover needs Python 3.11 to 3.14: make PYTHON=python3.12")'
	@echo "Installing into .venv; pyspark is a large download."
	@$(PYTHON) -m venv .venv
	@$(call install_into,.venv) --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	$(call install_into,.venv) --editable '.[dev]'
	@touch $@

.venv-oldest/installed: pyproject.toml tests/oldest.txt
	@$(PYTHON) -m venv --clear .venv-oldest
	$(call install_into,.venv-oldest) . --requirement tests/oldest.txt
	@touch $@
