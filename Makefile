PYTHON ?= python3
BIN := .venv/bin
PYTEST := pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

# The tests start many processes, and each would compile JAX's sources anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test compare oldest lint notebooks benchmarks

demo: .venv/.installed
	$(BIN)/halbax scan scans/quadrupole.toml

test: lint
	$(BIN)/$(PYTEST)

# These spend their time running, not compiling, so LLVM's optimiser stays on.
compare: .venv/.installed-compare
	XLA_FLAGS= $(BIN)/$(PYTEST) --dist worksteal -m slow

# The tests, with each `name>=version` of pyproject.toml held at that version.
oldest:
	$(PYTHON) -m venv .venv-oldest
	grep -oE '"[][a-z-]+>=[0-9.]+"' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > .venv-oldest/pins
	.venv-oldest/bin/pip install --quiet --no-compile --constraint .venv-oldest/pins --editable ".[dev]"
	.venv-oldest/bin/$(PYTEST)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: .venv/.installed-dev
	$(BIN)/jupyter lab notebooks

benchmarks: .venv/.installed-dev
	for topic in scan goals forecasts graded scale feeding cluster startup optimize recoil field finite cubes \
			stacks tolerance assembly shields own_loop shim angles; do \
		$(BIN)/python -m benchmarks.$$topic --full || exit; \
	done

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

# uv saves a minute, but ignores pip's settings, so pip takes over where a site needs them.
.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".[dev]" \
		|| $(BIN)/pip install --quiet --no-compile --editable ".[dev]"
	touch $@

.venv/.installed-compare: .venv/.installed-dev
	$(BIN)/pip install --quiet ngsolve
	touch $@
