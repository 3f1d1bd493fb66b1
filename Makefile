# Each target sets up .venv by itself. PYTHON must be 3.11 or newer.
PYTHON ?= python3
DATA ?= ../shared/data
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --constraints constraints.txt
# With uv's usual 50 requests at once, one of them often stalls for seconds.
export UV_CONCURRENT_DOWNLOADS ?= 16
GET_UV := install -qq --disable-pip-version-check uv

.PHONY: demo test lint wheel-check bench faults train study constraints install

# It uses a third of the libraries' modules, so it is quicker to let Python compile and keep only those.
# The first time, a second process compiles the model's kernels while the demo loads Prefect.
demo: .venv/installed  ## Nowcast a simulated outbreak.
	@unset PYTHONDONTWRITEBYTECODE; [ -d demo ] || $(BIN)/python -m flows.demo.compile & \
		$(BIN)/nowcast demo; status=$$?; wait; exit $$status

test: .venv/dev  ## Every test but the sweeps. Those that need the replay data or Chromium skip without it.
	@$(BIN)/python -m compileall -q flows nowcast storage
	@$(BIN)/python -m flows.demo.compile
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder -q -m "not sweep"

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/hadolint Dockerfile

wheel-check: .venv/dev  ## Build the wheel, install it elsewhere, and run the demo from it.
	bash .ci/check-install wheel

bench: .venv/dev  ## Speed and memory, each beside its baseline. Needs the replay data and an idle machine.
	@$(INSTALL) --compile-bytecode --editable '.[bench]'
	@$(BIN)/python -m compileall -q flows nowcast storage
	$(BIN)/python -m benchmarks

faults: .venv/dev  ## Kill a run at 50 seeded moments, and run the tests that take many runs.
	ALL_EXAMPLES=1 $(BIN)/pytest -q -m "sweep or hypothesis"
	$(BIN)/python -m tests.faults 50

train: .venv/dev  ## Rebuild the forecaster's network from the simulator, and test it. It takes about a quarter of an hour.
	@$(INSTALL) --editable '.[train]'
	OMP_NUM_THREADS=1 $(BIN)/python -m training
	$(BIN)/pytest -q tests/training tests/nowcast/forecast

study: install  ## The paper's study, on the replay data.
	$(BIN)/nowcast study --data $(DATA)/us-states --store study/us-states --from 2020-10-01 --to 2021-05-31 \
		--since 2020-05-01 --without google_aa --without google_aa,chng_cli,chng_covid,dv_cli \
		--set model.signals.dv_cli.least_lag=4 --set model.signals.google_aa.fill_zero=true
	$(BIN)/nowcast study --data $(DATA)/germany --store study/germany --from 2020-06-15 --to 2020-10-28 \
		--truth observed --only truncation --set 'model.methods=["ntf"]'

constraints: $(BIN)/uv  ## Pin the newest versions that fit together.
	$(BIN)/uv pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.11 --upgrade \
		--no-header --no-annotate --output-file constraints.txt

install: .venv/installed  ## Install, and compile every module so that no command has to.
	@$(INSTALL) --compile-bytecode --editable .

.venv/installed: pyproject.toml constraints.txt | $(BIN)/uv
	@echo "Installing into .venv" >&2
	@$(INSTALL) --editable . pip
	@touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/uv
	@echo "Installing into .venv, with the test tools" >&2
	@$(INSTALL) --compile-bytecode --editable '.[dev]' pip
	@touch $@ .venv/installed

# The system's pip is quicker than making a new one, if it is there and is recent enough.
$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Needs Python 3.11+: make PYTHON=python3.11")'
	@$(PYTHON) -m venv --without-pip .venv
	@$(PYTHON) -m pip --python $(BIN)/python $(GET_UV) 2>/dev/null || \
		{ $(BIN)/python -m ensurepip >/dev/null && $(BIN)/python -m pip $(GET_UV); }
