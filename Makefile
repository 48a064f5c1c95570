# Every target makes the virtual environment that it needs. Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
LOWEST_VENV ?= .venv-lowest
OUT ?= results
TESTS ?= -n 2 --dist loadfile --no-loadscope-reorder
BIN := $(VENV)/bin
# Some pinned versions have no wheels for Python 3.15, which takes the newest instead.
PINS := $(shell $(PYTHON) -c "import sys; print('-c constraints.txt' * (sys.version_info < (3, 15)))")
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check $(PINS)

# pip compiles nothing here, and without bytecode each new process would take ten seconds to start.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: study advise install test test-quick test-long test-lowest lint kernels docs benchmark figures

study: install
	$(BIN)/simstadium study college-football --out "$(OUT)"

advise: install
	$(BIN)/python -m experiments.clubs.league exports 0 demo/league
	$(BIN)/simstadium advise demo/league --currency USD --out demo/advice

install: $(VENV)/.installed

test: lint kernels
	$(BIN)/python -m pytest $(TESTS)

test-quick: $(VENV)/.installed-dev
	$(BIN)/python -m pytest $(TESTS) -m "quick and not long"

test-long: kernels
	$(BIN)/python -m pytest $(TESTS) -m "" --hypothesis-profile long

test-lowest: $(LOWEST_VENV)/.installed-lowest
	$(LOWEST_VENV)/bin/python -m pytest $(TESTS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kernels: $(VENV)/.installed-dev
	$(BIN)/python -m tests.compile_kernels

docs: $(VENV)/.installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

benchmark: install
	$(INSTALL) -e ".[benchmark]"
	$(BIN)/python -m experiments.benchmarks.pricing
	$(BIN)/python -m experiments.benchmarks.search
	$(BIN)/python -m experiments.benchmarks.estimation
	$(BIN)/python -m experiments.benchmarks.calibration
	$(BIN)/python -m experiments.benchmarks.forecast
	$(BIN)/python -m experiments.benchmarks.page
	$(BIN)/python -m experiments.benchmarks.stress
	$(BIN)/python -m experiments.benchmarks.sweeps

figures: install
	$(BIN)/python -m experiments.draw_figures
	$(INSTALL) playwright
	$(BIN)/python -m experiments.photograph_page

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -e .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(INSTALL) -e ".[dev]"
	touch $@

$(LOWEST_VENV)/.installed-lowest: pyproject.toml constraints-lowest.txt
	$(PYTHON) -m venv $(LOWEST_VENV)
	$(LOWEST_VENV)/bin/python -m pip install --quiet --no-compile --disable-pip-version-check \
		-c constraints-lowest.txt -e ".[test]"
	touch $@
