PYTHON ?= python3
VENV ?= .venv
RUN = $(VENV)/bin/python

.PHONY: demo test lint benchmark setup clean

demo: setup
	$(RUN) examples/distillation.py

test: setup
	$(RUN) -m pytest -q

lint: setup
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

benchmark: setup
	$(RUN) examples/benchmark.py $(MODELS)

setup: $(VENV)/.ready

# A failed cyipopt build explains itself, and the embedded engine takes over.
$(VENV)/.ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(RUN) -m pip install --quiet --editable ".[test,lint]"
	$(RUN) -m presolve_tnlp.install_cyipopt || true
	touch $@

clean:
	rm -rf $(VENV) build dist *.egg-info
