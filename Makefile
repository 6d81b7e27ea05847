# `make book` and `make test` need only Python 3.11+ and make: they create .venv themselves.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := "$(BIN)/uv" pip install --python "$(BIN)/python" --compile-bytecode -c requirements.lock
BUILD := "$(BIN)/jupyter-book" build . --all -W -n --keep-going
# A file to a worker, in the order given: the notebooks first, so that only short files come last.
WORKERS := -n auto --dist loadscope --no-loadscope-reorder

# One thread for each process: the matrices are small, and the sums keep their order.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
export MKL_NUM_THREADS := 1
# The first would hide the notebooks' figures, and the second slow each kernel's start.
unexport MPLBACKEND PYTHONDONTWRITEBYTECODE

.PHONY: book lab test lint notebooks settings study bench check-site pdf check-install lock clean help

book: $(VENV)/installed  ## run every notebook and build the site in _build/html
	$(BUILD)

lab: $(VENV)/installed  ## open the notebooks in JupyterLab
	PATH="$(BIN):$$PATH" "$(BIN)/jupyter" lab --ServerApp.root_dir=. notebooks/introduction.ipynb

test: $(VENV)/installed  ## run the tests and doctests, and compare the notebooks with their outputs
	"$(BIN)/pytest" --nbval --nbval-current-env $(WORKERS) notebooks tests mfapc

lint: $(VENV)/installed  ## check style, format and types
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

notebooks: $(VENV)/installed  ## store fresh outputs in all notebooks, or in ONLY="law poles"
	"$(BIN)/python" tools/execute.py $(ONLY:%=notebooks/%.ipynb)

settings: $(VENV)/installed  ## rerun the notebooks, or ONLY="law poles", with each setting changed
	"$(BIN)/python" tools/vary_settings.py $(ONLY)

study: $(VENV)/installed  ## rerun all the long studies, or ONLY="name", and rewrite their tables
	"$(BIN)/python" -m mfapc.studies $(ONLY)

bench: $(VENV)/installed  ## time the controller against do-mpc and OSQP; SAVE=1 rewrites the tables
	$(INSTALL) -e ".[bench]"
	"$(BIN)/python" benchmarks/speed.py $(if $(SAVE),--save)

check-site: $(VENV)/installed  ## open every page of the site in Chromium; run `make book` first
	"$(BIN)/python" tools/check_site.py _build/html

pdf: $(VENV)/installed  ## build _build/latex/mfapc.pdf with XeLaTeX and latexmk, and add it to the site
	$(BUILD) --builder latex
	cd _build/latex && latexmk -pdfxe -silent -halt-on-error mfapc.tex \
		|| { grep -A 6 '^!' mfapc.log; exit 1; }
	"$(BIN)/python" tools/site_extension.py _build/html

check-install: $(VENV)/installed  ## use the package outside the checkout, from a wheel and from git
	"$(BIN)/python" tools/check_install.py

lock: $(VENV)/installed  ## rewrite requirements.lock from pyproject.toml
	"$(BIN)/uv" pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet -o requirements.lock

clean:  ## remove what the builds and the tests wrote, but keep .venv
	rm -rf _build build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache

help:  ## list these commands
	@sed -n 's/^\([a-z-]*\):.*## /\1:/p' Makefile | awk -F: '{printf "make %-14s %s\n", $$1, $$2}'

# Matplotlib lists the fonts at its first import and may say so, which would fail a notebook.
$(VENV)/installed: pyproject.toml requirements.lock | $(VENV)/bin/uv
	$(INSTALL) -e ".[book,test]"
	"$(BIN)/python" -c "import matplotlib.pyplot"
	touch $@

$(VENV)/bin/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "mfapc needs Python 3.11 or later: try make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV)
	"$(BIN)/python" -m pip install --quiet uv
