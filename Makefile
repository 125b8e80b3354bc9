BIN := .venv/bin
OUT ?= out/demo
ONLY ?= deterioration smc rare_events staging surrogate finite_elements

.PHONY: setup demo test lint install-check validate bench

setup: .venv/.installed .venv/.kernels

.venv/.installed: pyproject.toml requirements-dev.txt
	@if ! $(BIN)/python -c 'import sys, pip; assert sys.version_info >= (3, 12)' 2>/dev/null; then \
		python=$$(PYTHON="$(PYTHON)" sh scripts/find-python) || exit 1; \
		echo "Making .venv with $$python"; "$$python" -m venv --clear .venv; \
	fi
	$(BIN)/python -m pip install --quiet --requirement requirements-dev.txt --editable .
	@touch $@

# Numba does not notice when a kernel that a cached function calls has changed in another file.
.venv/.kernels: $(wildcard infrabayes/mechanics/*.py) | .venv/.installed
	@find infrabayes -name '*.nb[ic]' -delete
	@touch $@

demo: setup
	$(BIN)/infrabayes demo --out $(OUT)

test: setup
	$(BIN)/python -m pytest

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install-check: setup
	sh scripts/check-install

validate: setup
	$(BIN)/python -m pytest -m validation -s

bench: setup
	$(if $(filter finite_elements,$(ONLY)),$(BIN)/python -m pip install --quiet --requirement benchmarks/requirements.txt)
	@for name in $(ONLY); do $(BIN)/python benchmarks/$$name.py || exit 1; done
