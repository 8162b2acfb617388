# Every target sets up what it needs, in VENV. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
RENODE ?= build/renode
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -n auto --dist worksteal
LONG := $(addprefix $(VENV)/.has-,dev physics cluster)
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint acceptance harm paired traces rigs renode bench papers constraints

demo: $(VENV)/.has-all  ## balance a simulated pack live; ARGS=--keep-running to stay
	@$(BIN)/cellbalance-sim demo $(ARGS)

test: $(VENV)/.has-dev  ## the quick tests; ARGS goes to pytest
	$(PYTEST) $(ARGS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

acceptance: $(LONG)  ## the long runs: every scenario, measured cells, a short campaign
	$(PYTEST) -m slow
	$(BIN)/pytest -q tests/service/core/safety --cov=service/core/safety --cov-branch --cov-fail-under=100

harm: $(LONG)  ## defects, healthy packs and packs in use, over many seeds; takes hours
	for part in defects variations healthy field others foreign company restarts makes leaks uncompressed; do \
		$(BIN)/python -m tests.harm $$part; done
	ALL_CASES=1 $(PYTEST) -m slow tests/closed_loop tests/papers tests/accuracy tests/feeds

paired: $(VENV)/.has-dev  ## 1,000 campaign runs, against their frozen scores
	$(BIN)/python -m tests.harm.paired $(ARGS)

traces: $(VENV)/.has-dev  ## rewrite the pinned traces
	REWRITE_TRACES=1 $(PYTEST) tests/closed_loop/test_traces.py

rigs: $(VENV)/.has-dev $(VENV)/.has-pi  ## needs the system packages listed in .ci/run
	$(BIN)/pytest -q -m rig

.PHONY: aarch64
aarch64: $(VENV)/.has-dev  ## on a Pi's processor under QEMU, against this one; needs Debian on x86-64
	$(BIN)/pytest -q -rP tests/aarch64/checks.py $(ARGS)

renode: $(VENV)/.has-dev | $(RENODE)  ## the ARM image on another emulator; needs gcc-arm-none-eabi
	RENODE=$(RENODE) $(BIN)/pytest -q tests/firmware/renode/check.py

$(RENODE):
	micromamba create -q -y -p $(abspath $@) -c conda-forge renode-cli=1.16.1

bench: $(VENV)/.has-bench  ## speed and memory beside peers; ARGS=--quick shortens the long runs
	$(BIN)/python -m tests.benchmarks $(ARGS)

papers: $(VENV)/.has-all  ## rewrite the table in docs/validation.md
	$(BIN)/python -m sim.papers docs/validation.md

constraints: $(VENV)/.has-dev
	$(BIN)/uv pip compile -q --universal --python-version 3.11 --all-extras --no-header \
		--no-annotate pyproject.toml -o constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"cellbalance needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV); exit 1; }

.PRECIOUS: $(VENV)/.has-%
$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing cellbalance[$*] into $(VENV)"
	@$(BIN)/pip install -q --disable-pip-version-check -c constraints.txt -e '.[$*]'
	@touch $@
