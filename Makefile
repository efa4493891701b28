PYTHON ?= python3
BIN := .venv/bin
# The folder of public data sets for the benchmarks; benchmarks/README.md gives its layout.
DATA ?=
# With 0, the manual shows the gallery's scripts without running them.
RUN_GALLERY = 1

.PHONY: test lint example docs figures test-oldest test-install bench bench-scaling bench-selection \
	bench-posterior bench-design bench-many-curves bench-smoothing bench-calibration bench-accuracy \
	bench-tuning bench-reading bench-import bench-report bench-response clean

test: .venv/dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

example: .venv/base
	$(BIN)/python examples/yeast_study.py

docs: .venv/dev
	$(BIN)/python -m sphinx -W --keep-going -q -E -D plot_gallery=$(RUN_GALLERY) \
		-b html docs docs/_build/html

# The README's picture is the second of the gallery's first page.
figures: docs
	cp docs/gallery/images/sphx_glr_yeast_phases_002.png docs/images/yeast.png

test-oldest: .venv-oldest/ready
	.venv-oldest/bin/python -m pytest -q -n auto --maxprocesses 4

test-install:
	PYTHON=$(PYTHON) bash scripts/check_install.sh

bench: .venv/base .venv-adelie/ready
	$(BIN)/python -m benchmarks.speed --adelie .venv-adelie/bin/python

bench-scaling: .venv/base
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.many_classes $(DATA)

bench-selection: .venv/base
	$(BIN)/python -m benchmarks.selection

bench-tuning: .venv/base
	$(BIN)/python -m benchmarks.tuning

bench-posterior: .venv/base
	$(BIN)/python -m benchmarks.posterior $(DATA)
	$(BIN)/python -m benchmarks.strong_term

bench-design: .venv/base
	$(BIN)/python -m benchmarks.design
	$(BIN)/python -m benchmarks.assumptions

bench-many-curves: .venv/base
	$(BIN)/python -m benchmarks.many_curves

bench-reading: .venv/base
	$(BIN)/python -m benchmarks.reading

bench-import: .venv/base
	$(BIN)/python -m benchmarks.importing

bench-report: .venv/base
	$(BIN)/python -m benchmarks.report

bench-response: .venv/dev
	$(BIN)/python -m benchmarks.response $(DATA)

bench-smoothing: .venv/base
	$(BIN)/python -m benchmarks.smoothing

bench-calibration: .venv/dev
	$(BIN)/python -m benchmarks.calibration $(DATA)

bench-accuracy: bench-calibration .venv-rocket/ready
	$(BIN)/python -m benchmarks.accuracy $(DATA) --rocket .venv-rocket/bin/python

clean:
	rm -rf .venv .venv-* build dist docs/_build docs/gallery *.egg-info

.venv/base: setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/dev: .venv/base
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@

.venv-oldest/ready: setup.cfg .ci/oldest.txt
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install -q -c .ci/oldest.txt -e ".[test]"
	touch $@

# adelie needs NumPy 1, so it gets an environment of its own.
.venv-adelie/ready:
	$(PYTHON) -m venv .venv-adelie
	.venv-adelie/bin/python -m pip install -q adelie "numpy<2"
	touch $@

# aeon brings numba, which pins NumPy.
.venv-rocket/ready:
	$(PYTHON) -m venv .venv-rocket
	.venv-rocket/bin/python -m pip install -q aeon
	touch $@
