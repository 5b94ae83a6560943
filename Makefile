# Every target sets up what it needs in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
NOTEBOOKS ?= notebooks/[1-5]-*.ipynb

.PHONY: setup demo test test-slow test-secdec test-long lint benchmark generated figures notebooks run-notebooks

demo: .venv/has-fast
	$(BIN)/python -m benchmarks.demo

test: .venv/has-test
	$(BIN)/pytest -q -n auto

test-slow: .venv/has-test
	$(BIN)/pytest -q -n auto --dist worksteal --durations=10 -m 'slow and not secdec and not long'

test-secdec: .venv/has-test .venv/has-secdec
	$(BIN)/pytest -q -m secdec

test-long: .venv/has-test .venv/has-secdec
	$(BIN)/pytest -v -m long --durations=0

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: .venv/has-test
	$(BIN)/python -m benchmarks

generated: .venv/has-fast
	rm -f generated/*.py
	for rank in 5,1 4,2 3,3; do $(BIN)/symred generate pentagon_triangle --rank $$rank --evanescent drop; done
	$(BIN)/symred generate box --rank 4

figures: .venv/has-test
	$(BIN)/symred stability pentagon_triangle --rank 5,1 --points 100000 -o build/stability
	cp build/stability.png docs/stability.png
	$(BIN)/python -m benchmarks.rescue docs/rescue.png
	$(BIN)/python -m benchmarks.amplitudes docs/higgs.png

notebooks: .venv/has-notebooks
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter lab notebooks

# Runs each notebook from a clean kernel. FLAGS=--inplace stores the output.
run-notebooks: .venv/has-notebooks
	TQDM_DISABLE=1 PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter execute $(FLAGS) $(NOTEBOOKS)

# All extras in one run of pip, so that targets can then run side by side.
setup: | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[test,lint,notebooks,secdec]"
	touch $(addprefix .venv/has-,fast test lint notebooks secdec)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
