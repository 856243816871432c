# The targets are described in docs/figures.md.
PYTHON = python3
VENV = .venv
WORKERS = 2
LAB =

# Any other NAME=VALUE on the command line is a notebook parameter, so this file's own names are in
# capitals. Make never expands a value, and the shell sees it only as a variable's content.
GIVEN := $(foreach NAME,$(.VARIABLES),$(if $(filter command line,$(origin $(NAME))),$(NAME)))
GIVEN := $(filter-out PYTHON VENV WORKERS BENCH LAB,$(GIVEN))
unexport $(GIVEN)
MAKEOVERRIDES =
export OVERRIDES := $(foreach NAME,$(GIVEN),'$(subst ','"'"',$(NAME)=$(value $(NAME)))')

BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
STUDY := ebola_study
GUIDES := $(STUDY) the_method start_here experiments finding_equations your_data
NOTEBOOKS := $(filter-out $(GUIDES),$(sort $(basename $(notdir $(wildcard notebooks/*.py)))))
MEASURED := $(filter measured_%,$(NOTEBOOKS))
PAPER := $(filter-out $(MEASURED),$(NOTEBOOKS))
# The longest go first, so that parallel jobs end together.
LONGEST := $(filter fig12_% fig10_%,$(PAPER))
SOURCES := $(shell find recon notebooks/companion -name '*.py' -o -name '*.mplstyle') constraints.txt
GALLERY = $(BIN)/python -m companion.gallery figures

# The executed notebook is not committed, so a fresh clone computes each figure afresh.
OUTPUTS = $(foreach name,$1,figures/$(name).png figures/scores/$(name).json build/notebooks/$(name).ipynb)
# `make beyond` is the figure on network size alone, whose parameters it takes.
SHORT = $(if $(filter $(MEASURED),$1),$(1:measured_%=%),$(firstword $(subst _, ,$(1:beyond_hidden%=hidden%))))
MEMBERS = $(if $(filter figures,$1),$(PAPER),$(if $(filter measured,$1),$(MEASURED),$1))

export PYTHONPATH := $(CURDIR)/notebooks$(if $(PYTHONPATH),:$(PYTHONPATH))
# One thread a job, so that parallel jobs do not fight over the cores. The lab and your_data get all.
ONE_THREAD = OMP_NUM_THREADS=$(or $(OMP_NUM_THREADS),1) OPENBLAS_NUM_THREADS=$(or $(OPENBLAS_NUM_THREADS),1)
# Any other than the kernel's own would keep the pictures out of the notebooks.
unexport MPLBACKEND

.PHONY: help setup your_data figures measured gallery guides site lab test test-lab test-oldest bench lint clean $(NOTEBOOKS)

help:
	@echo "make lab            open the tour in JupyterLab"
	@echo "make figures        rebuild the stale figures and the gallery (-j2 works)"
	@echo "make fig02          one figure: $(foreach name,$(PAPER),$(call SHORT,$(name)))"
	@echo "make fig02 alpha=5  the same with a parameter changed, into build/custom/"
	@echo "make measured       the fits to real recordings, which it downloads once"
	@echo "make pendulum       one of them: $(foreach name,$(MEASURED),$(call SHORT,$(name)))"
	@echo "make site           the executed notebooks and the manual as web pages, in build/site/"
	@echo "make your_data      fit a file of yours: file=... equations=... parameters=..."
	@echo "make test           run the tests, and every notebook at small settings"
	@echo "make test-lab       try the lab and the site in headless Chromium"
	@echo "make test-oldest    run the core's tests with every dependency at its lower bound"
	@echo "make bench          measure recon and its peers, for docs/performance.md"
	@echo "also: setup, gallery, lint, clean"

setup: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@test -x $(BIN)/python || $(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) \
		and "recon needs Python 3.11 or later: name one with make PYTHON=...")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[notebooks,site,dev,petab,dask]'
	touch $@

ifeq ($(GIVEN),)
figures: figures/README.md

measured: $(call OUTPUTS,$(MEASURED)) | $(INSTALLED)
	@$(GALLERY)

$(NOTEBOOKS): %: $(call OUTPUTS,%) | $(INSTALLED)
	@$(GALLERY)
else
figures measured $(NOTEBOOKS): | $(INSTALLED)
	$(ONE_THREAD) $(BIN)/python -m companion.run $(patsubst %,notebooks/%.py,$(call MEMBERS,$@)) \
		--set-all "$$OVERRIDES" --figures build/custom --executed build/custom
	@$(BIN)/python -m companion.gallery build/custom
endif

$(foreach name,$(NOTEBOOKS),$(eval .PHONY: $(call SHORT,$(name))))
$(foreach name,$(NOTEBOOKS),$(eval $(call SHORT,$(name)): $(name)))

$(call OUTPUTS,%): notebooks/%.py $(SOURCES) | $(INSTALLED)
	$(ONE_THREAD) $(BIN)/python -m companion.run $< --figures figures --executed build/notebooks

figures/README.md: $(LONGEST:%=figures/%.png) $(call OUTPUTS,$(PAPER)) | $(INSTALLED)
	$(GALLERY)

your_data: $(INSTALLED)
	@$(BIN)/python -m companion.guide "$$OVERRIDES"

gallery: $(INSTALLED)
	$(GALLERY)

docs/recovery.png: docs/recovery.py $(SOURCES) | $(INSTALLED)
	$(ONE_THREAD) $(BIN)/python $<

# The study needs a download. Without it, its page says that it was not run.
guides: $(patsubst %,build/notebooks/%.ipynb,$(filter-out $(STUDY),$(GUIDES)))
	-$(MAKE) build/notebooks/$(STUDY).ipynb VENV='$(VENV)'

$(GUIDES:%=build/notebooks/%.ipynb): build/notebooks/%.ipynb: notebooks/%.py $(SOURCES) | $(INSTALLED)
	$(ONE_THREAD) $(BIN)/python -m companion.run $< --executed build/notebooks

# The recordings need a download. Without it, their pages say that they were not run.
site: figures guides docs/recovery.png
	-$(MAKE) --keep-going measured VENV='$(VENV)'
	$(BIN)/python docs/site/build.py build/notebooks build/site

lab: $(INSTALLED)
	JUPYTER_CONFIG_PATH="$(CURDIR)/.jupyter" $(BIN)/jupyter lab $(LAB)

# loadscope keeps the cells of one notebook together and in order.
test: $(INSTALLED)
	rm -rf build/test
	$(BIN)/python -m companion.shrink notebooks tests/notebooks build/test
	$(ONE_THREAD) $(BIN)/python -m pytest -rfEsx -n $(WORKERS) --dist loadscope --nbval-lax --nbval-current-env tests build/test

# The site is checked with the guides, and with whichever figures have been run.
test-lab: guides
	$(ONE_THREAD) $(BIN)/python -m pytest -rfEsx -n $(WORKERS) --dist loadscope tests/browser

# Every dependency at its lower bound in pyproject.toml.
CORE := $(addprefix tests/test_,$(addsuffix .py,model simulate filter fit noise runs read read_tables saving sweep_points identifiability given sizes counts_and_drives))
test-oldest:
	test -x build/oldest/bin/pip || $(PYTHON) -m venv build/oldest
	sed -n 's/^    "\(.*\)>=\(.*\)",$$/\1==\2/p' pyproject.toml > build/oldest/bounds.txt
	build/oldest/bin/python -m pip install --quiet --constraint build/oldest/bounds.txt \
		--editable . hypothesis pytest pytest-xdist xlwt
	$(ONE_THREAD) build/oldest/bin/python -m pytest -n $(WORKERS) $(CORE)

# The peers get an environment of their own. docs/performance.md describes BENCH.
build/bench-venv/.installed: pyproject.toml constraints.txt
	test -x $(@D)/bin/pip || $(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --constraint constraints.txt --editable '.[bench]'
	touch $@

bench: build/bench-venv/.installed
	$(ONE_THREAD) $(<D)/bin/python -m benchmarks.run $(BENCH)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf build
