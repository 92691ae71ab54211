PYTHON ?= python3
BIN := .venv/bin
# The folder with the public data sets, for `make accuracy` and `make bench`: see docs/accuracy.md.
DATA ?= data
BENCHMARK := PYTHONPATH=tests $(BIN)/python -m benchmarks

SPEED := kernels vibration_speed agent_latency agent_footprint agent_site ard_speed changes_speed alarms_speed console pull
ENDURANCE := wmd_drift agent_faults awkward_feeds agent_soak console_notifications
ON_PUBLIC_DATA := left_alone rules slow_faults promises input_choice fleets skab mill cmapss paper_tables vibration vibration_live
SIMULATED := retraining compressed_exports jump_diffusion

.PHONY: test-systemd demo test quick lint test-without-jit test-kernels bench endurance accuracy

demo: .venv/has-demo
	$(BIN)/foreshock demo

# Each process would otherwise compile the source again, or spin a pool of threads against the other workers.
unexport PYTHONDONTWRITEBYTECODE
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest

# The kernels' tests go first, so that they are compiled once and not by every worker. Many of the others
# wait for a broker, so three workers are faster than two even on two cores.
test: .venv/has-dev .venv-sparkplug/ready
	$(MAKE) --no-print-directory --jobs 2 test-kernels lint test-without-jit
	$(PYTEST) -n 3 --dist loadfile --no-loadscope-reorder --ignore tests/kernels

quick: lint
	$(PYTEST) --quiet -rfE -n 2 --dist loadfile --quick

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

test-kernels: .venv/has-dev
	$(PYTEST) --quiet tests/kernels

# Those that run very many rows would take too long.
test-without-jit: .venv/has-dev
	NUMBA_DISABLE_JIT=1 $(PYTEST) --quiet tests/kernels -k "not adaptation and not however_long" -W ignore::RuntimeWarning

# As root, with Debian's debootstrap and systemd-container: see docs/operations.md.
test-systemd:
	PYTHON=$(PYTHON) tests/systemd/run.sh /var/tmp/foreshock-systemd

bench: .venv/has-bench
	@$(BENCHMARK).agent_throughput "$(DATA)"
	@set -e; for name in $(SPEED); do $(BENCHMARK).$$name; done
	@$(BENCHMARK).agent_site --assets 4000
	@$(BENCHMARK).training_scale "$(DATA)"

endurance: .venv/has-bench
	@set -e; for name in $(ENDURANCE); do $(BENCHMARK).$$name; done

accuracy: .venv/has-bench .venv-peer/ready
	@set -e; for name in $(ON_PUBLIC_DATA); do $(BENCHMARK).$$name "$(DATA)"; done
	@set -e; for name in $(SIMULATED); do $(BENCHMARK).$$name; done

.venv/has-%: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@

# pysparkplug needs paho 1, so the tests' Sparkplug peer has an environment of its own.
.venv-sparkplug/ready:
	$(PYTHON) -m venv .venv-sparkplug
	.venv-sparkplug/bin/pip install --quiet pysparkplug==0.6.1
	touch $@

# So has the published rival, which needs TensorFlow.
.venv-peer/ready:
	$(PYTHON) -m venv .venv-peer
	.venv-peer/bin/pip install --quiet energy-fault-detector==0.8.1
	touch $@
