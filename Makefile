PYTHON ?= python3
VENV ?= .venv
RUN = $(VENV)/bin/python

.PHONY: demo test lint benchmark setup clean

demo: setup
	$(RUN) examples/distillation.py

test: setup
	$(RUN) -m pytest -q -n 2

lint: setup
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	find presolve_tnlp -name '*.pyx' -o -name '*.pxd' | PATH="$(VENV)/bin:$$PATH" xargs -r cython-lint
	$(RUN) -m mypy

benchmark: setup
	$(RUN) examples/benchmarks/speed.py $(MODELS)

setup: $(VENV)/.ready
	@$(RUN) setup.py --quiet build_ext --inplace

# A failed cyipopt build explains itself, and the embedded engine takes over.
$(VENV)/.ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(RUN) -m pip install --quiet --editable ".[test,lint,build]"
	$(RUN) -m presolve_tnlp.install_cyipopt || true
	touch $@

clean:
	rm -rf $(VENV) build dist *.egg-info
	find presolve_tnlp -name '*.so' -delete
