PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --compile --constraint constraints.txt
# Small matrices gain nothing from BLAS threads, which would compete with the chains.
export OPENBLAS_NUM_THREADS = 1

.PHONY: install demo test test-slow lint browser docs wheel windows platforms lowest notebooks notebooks-quick bench accuracy forecasts network studies

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "predprey needs Python 3.11 or later. Choose one with PYTHON=")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	$(BIN)/python -m compileall -q predprey
	touch $@

$(addprefix $(VENV)/.,dev notebooks bench browser docs chronos): $(VENV)/.%: $(VENV)/.installed
	$(INSTALL) --editable '.[$*]'
	touch $@

demo: install
	$(BIN)/predprey fit hare_lynx --out results/hare_lynx --seed 1

test: $(VENV)/.dev
	$(BIN)/python -m pytest --quiet --numprocesses 2 --dist loadfile -m "not slow"

test-slow: $(VENV)/.dev
	$(BIN)/python -m pytest --quiet --numprocesses 2 -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

browser: $(VENV)/.dev $(VENV)/.browser
	$(BIN)/python -m pytest --quiet --override-ini addopts=--import-mode=importlib tests/browser

docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "The manual is in site/index.html."

wheel: install
	.ci/check-package $(BIN)/python

windows: install
	.ci/check-windows $(BIN)/python

platforms: install
	$(BIN)/python .ci/pip_for.py --check

lowest: install
	.ci/check-lowest $(BIN)/python

notebooks: $(VENV)/.notebooks
	$(BIN)/python notebooks/run.py

notebooks-quick: $(VENV)/.notebooks
	$(BIN)/python notebooks/run.py --quick

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed

accuracy: $(VENV)/.bench
	for name in convergence modes filter_accuracy screen extinction decisions confusion food_webs experiments forcing streams trials changes verdicts catchability papers; do \
		$(BIN)/python -m benchmarks.$$name || exit 1; done

# Chronos-2 brings PyTorch, so it has an environment of its own.
forecasts: $(VENV)/.bench
	$(MAKE) $(VENV)-chronos/.chronos VENV=$(VENV)-chronos
	CHRONOS_PYTHON=$(VENV)-chronos/bin/python $(BIN)/python -m benchmarks.forecasts

network: $(VENV)/.bench
	$(BIN)/python -m benchmarks.train_network

studies: install
	for plan in predprey/validation/studies/plans/*.toml; do \
		$(BIN)/predprey study $$plan --out results/$$(basename $$plan .toml) || exit 1; done
