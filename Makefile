# The first target that needs it makes the environment in .venv. Choose its Python with PYTHON=.
PYTHON ?= python3
OLDEST_PYTHON ?= python3.11
DEVICE ?= cpu
COMPILERS ?= cuda tpu
BIN := .venv/bin

.PHONY: run test lint docs lower-bounds check-install calibrate calibrate-vectorized pin check-pins race bench many-fits findings verdicts accelerators clean

run: .venv/.installed
	$(BIN)/jscr example simulated --out out/simulated
	$(BIN)/jscr fit out/simulated/config.toml --out out/simulated/fit

test: .venv/.installed
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadgroup --compile-quickly

lint: .venv/.installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/.installed
	$(BIN)/sphinx-build --quiet --fail-on-warning --nitpicky --fresh-env docs build/site

lower-bounds: .venv/.installed
	$(BIN)/python -m tests.installs.lower_bounds $(OLDEST_PYTHON)

check-install: .venv/.installed
	$(BIN)/python -m tests.installs.distributions

calibrate: .venv/.installed
	$(BIN)/pytest -m "slow or exact" --numprocesses auto --maxprocesses 4

calibrate-vectorized: .venv/.installed
	$(BIN)/pytest -m exact --vectorize --compile-quickly --numprocesses auto --maxprocesses 4

pin: .venv/.installed
	$(BIN)/python -m tests.pinned.figures

check-pins: .venv/.installed
	$(BIN)/pytest -m pinned --numprocesses auto --maxprocesses 4

race: .venv/.installed
	$(BIN)/python -m benchmarks --only race --only starts
	$(BIN)/python -m benchmarks.publishing

bench: .venv/.installed
	$(BIN)/python -m benchmarks --device $(DEVICE)
	test "$$(uname)" != Linux || $(BIN)/python -m benchmarks.many_fits
	$(BIN)/python -m benchmarks.importing
	$(BIN)/python -m benchmarks.publishing

many-fits: .venv/.installed
	$(BIN)/python -m benchmarks.many_fits
	$(BIN)/python -m benchmarks.publishing

findings: .venv/.installed
	$(BIN)/python -m benchmarks.findings
	$(BIN)/python -m benchmarks.publishing

verdicts: .venv/.installed
	$(BIN)/python -m benchmarks.verdicts
	$(BIN)/python -m benchmarks.publishing

accelerators: .venv/.installed $(COMPILERS:%=.venv-%/.installed)
	$(BIN)/python -m benchmarks.accelerators $(COMPILERS)
	$(BIN)/python -m benchmarks.publishing

clean:
	rm -rf .venv .venv-cuda .venv-tpu out build dist

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable ".[dev]"
	@# pip would compile on one core, and the libraries' tests too. Like it, pass over what fails.
	$(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib/python*/site-packages || true
	$(BIN)/python -m compileall -q jscr kernels  # as pip does, but not for an editable install
	touch $@

# A compiler's own environment, with the same JAX as the project's.
.venv-%/.installed: .venv/.installed
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[$*,gis,raster]" \
		$$($(BIN)/python -m pip freeze --disable-pip-version-check | grep '^jax==')
	touch $@
