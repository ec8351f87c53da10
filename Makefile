PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests compile the CUDA kernels, which needs no GPU. Use CUDA=cuda12 for an older driver, or CUDA= for neither.
CUDA ?= $(if $(filter Darwin,$(shell uname)),,cuda13)
comma := ,

.PHONY: demo test lint gpu mixed released clean

demo: $(VENV)/.base
	$(BIN)/gpujit solve examples/orders.csv --start "2026-03-30 08:00" --setups Paint=examples/colours.csv \
		--hours "mon-fri 08:00-12:00,13:00-17:00" --closed 2026-04-03 --closed 2026-04-06 --count Lathe=2 \
		--time-limit 2 --output schedule.html

test: $(VENV)/.test
	$(BIN)/pytest -n auto --dist worksteal $(TESTS)

# Tests and measures a real GPU. It fails if there is none. gpu-report.md is for pasting into a bug tracker.
gpu: $(VENV)/.test
	-$(BIN)/gpujit bench --output gpu-report.md --output gpu.json --output gpu.png
	$(BIN)/pytest -m gpu --require-gpu

# Tiny instances that mix all rules, against brute force. The second run has Numba's and the C library's checks on.
MIXED ?= 20000
mixed: $(VENV)/.test
	$(BIN)/pytest -n auto tests/mixed --mixed $(MIXED)
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(VENV)/checked MALLOC_CHECK_=3 MALLOC_PERTURB_=165 \
		LD_PRELOAD=$(firstword $(wildcard /usr/lib*/libc_malloc_debug.so.0 /usr/lib/*/libc_malloc_debug.so.0)) \
		$(BIN)/pytest -n auto tests/mixed --mixed $(MIXED)

# Plays the same calls on each released commit and on this checkout, and compares them.
released: $(VENV)/.test
	$(BIN)/pytest -n auto tests/released/compare.py

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy gpujit
	$(BIN)/lint-imports --no-cache --no-logo

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test: $(VENV)/.base
	$(BIN)/pip install --quiet --editable ".[test$(if $(CUDA),$(comma)$(CUDA))]"
	touch $@

$(VENV)/.lint: $(VENV)/.base
	$(BIN)/pip install --quiet --editable ".[lint]"
	touch $@

clean:
	rm -rf $(VENV) build *.egg-info
	find . -name __pycache__ -prune -exec rm -rf {} +
