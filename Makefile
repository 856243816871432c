# The targets are described in docs/figures.md.
PYTHON = python3
VENV = .venv
WORKERS = 2

BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
NOTEBOOKS := $(sort $(basename $(notdir $(wildcard notebooks/*.py))))
SOURCES := $(shell find recon notebooks/companion -name '*.py' -o -name '*.mplstyle') constraints.txt
GALLERY = $(BIN)/python -m companion.gallery figures

# Any other NAME=VALUE on the command line is a notebook parameter.
GIVEN := $(foreach name,$(.VARIABLES),$(if $(filter command line,$(origin $(name))),$(name)))
OVERRIDES := $(foreach name,$(filter-out PYTHON VENV WORKERS,$(GIVEN)),--set '$(name)=$($(name))')

# The executed notebook is not committed, so a fresh clone computes each figure afresh.
outputs = $(foreach name,$1,figures/$(name).png figures/scores/$(name).json build/notebooks/$(name).ipynb)
number = $(firstword $(subst _, ,$1))

export PYTHONPATH := $(CURDIR)/notebooks$(if $(PYTHONPATH),:$(PYTHONPATH))
# One thread a job, so that parallel jobs do not fight over the cores.
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: help setup figures gallery lab test lint clean $(NOTEBOOKS)

help:
	@echo "make figures        rebuild the stale figures and the gallery (-j2 works)"
	@echo "make fig02          one figure: $(foreach name,$(NOTEBOOKS),$(call number,$(name)))"
	@echo "make fig02 alpha=5  the same with a parameter changed, into build/custom/"
	@echo "make lab            open the notebooks"
	@echo "make test           run the tests, and every notebook at small settings"
	@echo "also: setup, gallery, lint, clean"

setup: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@test -x $(BIN)/python || $(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) \
		and "recon needs Python 3.11 or later: name one with make PYTHON=...")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[notebooks,dev]'
	touch $@

ifeq ($(strip $(OVERRIDES)),)
figures: figures/README.md

$(NOTEBOOKS): %: $(call outputs,%) | $(INSTALLED)
	@$(GALLERY)
else
figures $(NOTEBOOKS): | $(INSTALLED)
	$(BIN)/python -m companion.run $(patsubst %,notebooks/%.py,$(if $(filter figures,$@),$(NOTEBOOKS),$@)) \
		$(OVERRIDES) --figures build/custom --executed build/custom
	@$(BIN)/python -m companion.gallery build/custom
endif

$(foreach name,$(NOTEBOOKS),$(eval .PHONY: $(call number,$(name))))
$(foreach name,$(NOTEBOOKS),$(eval $(call number,$(name)): $(name)))

$(call outputs,%): notebooks/%.py $(SOURCES) | $(INSTALLED)
	$(BIN)/python -m companion.run $< --figures figures --executed build/notebooks

figures/README.md: $(call outputs,$(NOTEBOOKS)) | $(INSTALLED)
	$(GALLERY)

gallery: $(INSTALLED)
	$(GALLERY)

lab: $(INSTALLED)
	JUPYTER_CONFIG_PATH="$(CURDIR)/.jupyter" $(BIN)/jupyter lab notebooks

# loadscope keeps the cells of one notebook together and in order.
test: $(INSTALLED)
	rm -rf build/test
	$(BIN)/python -m companion.shrink notebooks tests/notebooks.toml build/test
	$(BIN)/python -m pytest -n $(WORKERS) --dist loadscope --nbval-lax --nbval-current-env tests build/test

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf build
