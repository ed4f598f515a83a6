PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/python -m pytest

.PHONY: demo test test-gpu test-spark test-install test-networkx test-long test-bounds test-crash lint methods bench

demo: $(VENV)/.has-base
	$(BIN)/gbstore --demo

test: $(VENV)/.has-test
	$(PYTEST) -n auto --dist worksteal

test-gpu: $(VENV)/.has-test-gpu
	$(PYTEST) -n auto --dist worksteal tests/gpu_checks.py

test-spark: $(VENV)/.has-test $(VENV)/.has-spark
	$(PYTEST) tests/spark_checks.py

test-install: $(VENV)/.has-test
	$(PYTEST) tests/install_checks.py

test-networkx: $(VENV)/.has-test
	$(PYTEST) -n auto --dist worksteal tests/networkx_checks.py

test-long: $(VENV)/.has-test
	GBSTORE_TEST_SCALE=10 $(PYTEST) -n auto --dist worksteal

# With a cache of its own, so that no checked kernel is ever timed or unchecked one loaded.
test-bounds: $(VENV)/.has-test
	NUMBA_BOUNDSCHECK=1 GBSTORE_CACHE=$(abspath $(VENV))/checked-kernels $(PYTEST) -n auto --dist worksteal

test-crash: $(VENV)/.has-test
	GBSTORE_CRASHES=200 $(PYTEST) -n auto tests/storage/test_crashes.py

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict -p gbstore

methods: $(VENV)/.has-lint
	$(BIN)/python tools/write_methods.py

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Each stamp stands for one of the extras in pyproject.toml.
$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.$(if $(filter base,$*),,[$*])'
	touch $@
