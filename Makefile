PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
TRAINING = 101 104 106 107 108 109 112 114 115 116 118 119 122 124 201 202 203 205 207 209 215 220 223 230
PRIORS = decoder/ecgcs_decoder/priors/shipped

.PHONY: demo test lint priors

demo: $(VENV)/.installed
	$(BIN)/ecgcs demo -o demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs ECGCS_DATA, a folder that holds mitdb/.
priors: $(VENV)/.installed
	$(BIN)/ecgcs train "$(ECGCS_DATA)/mitdb/104" --channel 0 --duration 30 --method paper -o $(PRIORS)/paper.npz
	for rate in 128 180 250 360 500 1000; do \
		$(BIN)/ecgcs train $(TRAINING:%="$(ECGCS_DATA)/mitdb/%") --channel 0 --rate $$rate -o $(PRIORS)/pnp-$$rate.npz || exit; \
	done

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ecgcs needs Python 3.11 or later; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed
