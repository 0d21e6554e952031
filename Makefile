PYTHON ?= python3
BIN := .venv/bin

# The tests start many processes, and each would compile JAX's sources anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test compare lint notebooks benchmarks

demo: .venv/.installed
	$(BIN)/halbax scan scans/quadrupole.toml

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

compare: .venv/.installed-compare
	$(BIN)/pytest -m slow

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: .venv/.installed-dev
	$(BIN)/jupyter lab notebooks

benchmarks: .venv/.installed-dev
	for topic in scan scale cluster optimize recoil field tolerance; do \
		$(BIN)/python -m benchmarks.$$topic || exit; \
	done

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[dev]"
	touch $@

.venv/.installed-compare: .venv/.installed-dev
	$(BIN)/pip install --quiet ngsolve
	touch $@
