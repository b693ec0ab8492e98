# Each target sets up what it needs in .venv. It takes Python 3.11 or later, and GCC or Clang.
PYTHON ?= python3
VENV ?= .venv
export PATH := $(abspath $(VENV))/bin:$(PATH)
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# The build folder is kept, so only what changed is compiled again.
BUILD := --no-build-isolation --config-settings=build-dir=$(abspath $(VENV))/build
SOURCES := meson.build $(shell find glgcore -type f -not -name '*.pyc')

.PHONY: demo install test lint bench clean

demo: install
	$(BIN)/glgcore demo -o demo

install: $(VENV)/installed

test: $(VENV)/extra-dev install
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint glgcore/_ext/*.pyx glgcore/_ext/*.pxi
	$(BIN)/mypy

bench: $(VENV)/extra-bench install
	$(BIN)/python bench/run.py $(ARGS)

clean:
	rm -rf $(VENV) demo

$(VENV)/tools:
	$(PYTHON) -c 'import sys; sys.exit("glgcore needs Python 3.11 or later" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)
	$(PIP) 'pip>=23.1' 'meson-python>=0.18' 'Cython>=3.1' ninja
	touch $@

$(VENV)/installed: $(SOURCES) pyproject.toml $(VENV)/tools
	$(PIP) $(BUILD) '.[models]'
	touch $@

$(VENV)/extra-%: pyproject.toml $(VENV)/tools
	$(PIP) $(BUILD) '.[models,$*]'
	touch $@ $(VENV)/installed
