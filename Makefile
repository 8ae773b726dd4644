# Each target sets up the environment that it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
ENV := .venv/.installed
# Three suit two cores, since many tests wait for a disk or a process.
TEST_WORKERS ?= 3
PYTEST = $(BIN)/python -m pytest -q -rsfE -n $(TEST_WORKERS) --dist loadfile --no-loadscope-reorder
# With this set, each of some hundred processes would compile the same modules again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: paper studies notebook scorecard lint quick test lab bench book

paper: $(ENV)  ## recompute the paper's runs, and execute every notebook; picks up where it stopped
	$(BIN)/python -m notebooks._tools paper

studies: $(ENV)  ## the same, with our own long studies recomputed too
	$(BIN)/python -m notebooks._tools studies

notebook: $(ENV)  ## execute one notebook, as in: make notebook N=05 P="runs=10 n_level=2000"
	$(BIN)/python -m notebooks._tools $(or $(N),00) $(P)

scorecard: $(ENV)  ## write the scorecard and the replication report again from the saved tables
	$(BIN)/python -m notebooks._tools scorecard

lint: $(ENV)  ## style and types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

quick: lint  ## the same, and the fast tests, in about a minute
	$(PYTEST) -m "not slow" tests

test: lint  ## the same, with all tests and the notebooks against their stored outputs
	$(PYTEST) --nbval --nbval-current-env tests notebooks

lab: $(ENV)  ## open the notebooks in JupyterLab
	JUPYTER_PREFER_ENV_PATH=1 $(BIN)/jupyter lab --LabApp.app_settings_dir=.jupyter \
		--config=.jupyter/jupyter_server_config.py --LabApp.default_url=/lab/tree/notebooks/00_start.ipynb

bench: $(ENV)  ## time the library beside SciPy and OpenTURNS
	$(BIN)/python -m notebooks._tools bench

book: $(ENV)  ## build the notebooks and docs into build/book/index.html
	$(BIN)/sphinx-build -q -W -c docs -d build/doctrees . build/book

$(ENV): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "relsens needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -r requirements.txt
	$(BIN)/python -m pip install -q --no-deps -e .
	touch $@
