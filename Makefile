# Every target does its own set-up, in .venv. It needs Python 3.11 or newer, and nothing else.
PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
RECIPE := pyproject.toml constraints.txt

.PHONY: demo test check install peers clean

demo: .venv/base
	$(BIN)/synshift demo $(ARGS)

test: .venv/dev
	$(BIN)/pytest --numprocesses=2 --dist=loadfile $(ARGS)

check: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

install: .venv/base

peers: .venv-peers/ready

clean:
	rm -rf .venv .venv-peers dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base: $(RECIPE) | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/dev: $(RECIPE) requirements-dev.txt | $(BIN)/python
	$(INSTALL) --editable ".[files,cluster,cuda12]" --requirement requirements-dev.txt
	touch .venv/base $@

.venv-peers/ready: benchmarks/peers.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --requirement $<
	touch $@
