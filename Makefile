# The targets are described in docs/figures.md.
PYTHON = python3
VENV = .venv
WORKERS = 2

BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
NOTEBOOKS := $(sort $(basename $(notdir $(wildcard notebooks/*.py))))
MEASURED := $(filter measured_%,$(NOTEBOOKS))
PAPER := $(filter-out $(MEASURED),$(NOTEBOOKS))
SOURCES := $(shell find recon notebooks/companion -name '*.py' -o -name '*.mplstyle') constraints.txt
GALLERY = $(BIN)/python -m companion.gallery figures

# Any other NAME=VALUE on the command line is a notebook parameter.
GIVEN := $(foreach name,$(.VARIABLES),$(if $(filter command line,$(origin $(name))),$(name)))
OVERRIDES := $(foreach name,$(filter-out PYTHON VENV WORKERS,$(GIVEN)),--set '$(name)=$($(name))')

# The executed notebook is not committed, so a fresh clone computes each figure afresh.
outputs = $(foreach name,$1,figures/$(name).png figures/scores/$(name).json build/notebooks/$(name).ipynb)
short = $(if $(filter $(MEASURED),$1),$(1:measured_%=%),$(firstword $(subst _, ,$1)))
members = $(if $(filter figures,$1),$(PAPER),$(if $(filter measured,$1),$(MEASURED),$1))

export PYTHONPATH := $(CURDIR)/notebooks$(if $(PYTHONPATH),:$(PYTHONPATH))
# One thread a job, so that parallel jobs do not fight over the cores.
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: help setup figures measured gallery lab test bench lint clean $(NOTEBOOKS)

help:
	@echo "make figures        rebuild the stale figures and the gallery (-j2 works)"
	@echo "make fig02          one figure: $(foreach name,$(PAPER),$(call short,$(name)))"
	@echo "make fig02 alpha=5  the same with a parameter changed, into build/custom/"
	@echo "make measured       the fits to real recordings, which it downloads once"
	@echo "make pendulum       one of them: $(foreach name,$(MEASURED),$(call short,$(name)))"
	@echo "make lab            open the notebooks"
	@echo "make test           run the tests, and every notebook at small settings"
	@echo "make bench          measure recon and its peers, for docs/performance.md"
	@echo "also: setup, gallery, lint, clean"

setup: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@test -x $(BIN)/python || $(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) \
		and "recon needs Python 3.11 or later: name one with make PYTHON=...")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[notebooks,dev,dask]'
	touch $@

ifeq ($(strip $(OVERRIDES)),)
figures: figures/README.md

measured: $(call outputs,$(MEASURED)) | $(INSTALLED)
	@$(GALLERY)

$(NOTEBOOKS): %: $(call outputs,%) | $(INSTALLED)
	@$(GALLERY)
else
figures measured $(NOTEBOOKS): | $(INSTALLED)
	$(BIN)/python -m companion.run $(patsubst %,notebooks/%.py,$(call members,$@)) \
		$(OVERRIDES) --figures build/custom --executed build/custom
	@$(BIN)/python -m companion.gallery build/custom
endif

$(foreach name,$(NOTEBOOKS),$(eval .PHONY: $(call short,$(name))))
$(foreach name,$(NOTEBOOKS),$(eval $(call short,$(name)): $(name)))

$(call outputs,%): notebooks/%.py $(SOURCES) | $(INSTALLED)
	$(BIN)/python -m companion.run $< --figures figures --executed build/notebooks

figures/README.md: $(call outputs,$(PAPER)) | $(INSTALLED)
	$(GALLERY)

gallery: $(INSTALLED)
	$(GALLERY)

lab: $(INSTALLED)
	JUPYTER_CONFIG_PATH="$(CURDIR)/.jupyter" $(BIN)/jupyter lab notebooks

# loadscope keeps the cells of one notebook together and in order.
test: $(INSTALLED)
	rm -rf build/test
	$(BIN)/python -m companion.shrink notebooks tests/notebooks.toml build/test
	$(BIN)/python -m pytest -rfEsx -n $(WORKERS) --dist loadscope --nbval-lax --nbval-current-env tests build/test

# The peers get an environment of their own. docs/performance.md describes BENCH.
build/bench-venv/.installed: pyproject.toml constraints.txt
	test -x $(@D)/bin/pip || $(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --constraint constraints.txt --editable '.[bench]'
	touch $@

bench: build/bench-venv/.installed
	$(<D)/bin/python -m benchmarks.run $(BENCH)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf build
