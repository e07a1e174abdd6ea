# Each target makes the environment that it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test bench

run: .venv/.has-base
	$(BIN)/credit example

# The timeout stops idle BLAS threads from spinning on the other worker's core.
test: .venv/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OPENBLAS_THREAD_TIMEOUT=4 $(BIN)/pytest -n 2 --dist worksteal -q

# Choose a part as in: make bench ARGS='-k "euler or tree"'
bench: .venv/.has-bench
	$(BIN)/pytest benchmarks $(ARGS)

# pip comes last, so an environment that was left half made is made again.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("This needs Python 3.11 or later. Choose one as in: make run PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

# Python compiles the few modules that it imports sooner than pip compiles them all.
.venv/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --no-compile --editable '.$(if $(filter base,$*),,[$*])'
	@touch $@
