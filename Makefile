# Each target sets up what it needs, in an environment of its own for each Python version.
PYTHON ?= python3
TAG := $(shell "$(PYTHON)" -c 'import sys; print("%d.%d" % sys.version_info[:2] if sys.version_info >= (3, 11) else "")')
ifeq ($(TAG),)
$(error pm_cgpr needs Python 3.11 or later, which "$(PYTHON)" is not. Pick one with PYTHON=)
endif
VENV := .venv-$(TAG)
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-oldest lint docs bench-env
.PRECIOUS: $(VENV)/has-%

demo: $(VENV)/has-core
	@$(BIN)/pm-cgpr demo --overwrite

test: $(VENV)/has-test
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow" $(ARGS)

test-slow: $(VENV)/has-test
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow $(ARGS)

# With each dependency at its lower bound. Those are met on Python 3.11.
test-oldest:
	"$(PYTHON)" -m venv .venv-oldest
	grep -oE '"[a-z][][a-z0-9-]*>=[0-9.a-z]+' pyproject.toml \
	  | sed -E 's/"//; s/\[.*\]//; s/>=/==/' > .venv-oldest/bounds.txt
	.venv-oldest/bin/python -m pip install --quiet -c .venv-oldest/bounds.txt -e ".[test]"
	.venv-oldest/bin/python -m pytest -n 2 --dist worksteal -m "not slow" $(ARGS)

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/has-docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --conf-dir docs . build/site
	@echo "Open build/site/index.html"

bench-env: $(VENV)/has-bench
	@echo "Run a benchmark with: $(BIN)/python -m benchmarks.NAME"

$(BIN)/pip:
	"$(PYTHON)" -m venv $(VENV)

$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet -e ".$(if $(filter core,$*),,[$*])"
	@touch $@
