PYTHON ?= python3
VENV ?= .venv
RUN = $(VENV)/bin/python
COMPILED := $(shell find presolve_tnlp -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

.PHONY: demo test lint benchmark wheel sanitize setup clean

demo: setup
	$(RUN) examples/distillation.py

test: setup
	$(RUN) -m pytest -q -n 2

lint: setup
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	@PATH="$(VENV)/bin:$$PATH" cython-lint $(filter-out %.h,$(COMPILED))
	$(RUN) -m mypy

benchmark: setup
	$(RUN) examples/benchmarks/speed.py $(MODELS)

# Built from the source archive, and on Linux tagged with the oldest glibc that it runs on.
wheel: $(VENV)/.ready
	rm -rf build/wheel
	$(RUN) -m pip install --quiet build "auditwheel; sys_platform == 'linux'" "patchelf; sys_platform == 'linux'"
	$(RUN) -m build --outdir build/wheel
	if [ "$$(uname)" = Linux ]; then PATH="$(VENV)/bin:$$PATH" auditwheel repair -w dist build/wheel/*.whl; \
	else mkdir -p dist && cp build/wheel/*.whl dist; fi

# The tests of the compiled parts, on a copy that is built with GCC's address sanitizer.
# Ipopt loads libraries in a way that the sanitizer refuses, so test_entry.py stands in for it.
SANITIZED ?= tests/formats tests/numerics tests/shapes tests/kkt --ignore tests/kkt/test_plugged_in.py
sanitize: $(VENV)/.ready
	rm -rf build/sanitize && mkdir -p build/sanitize
	tar --exclude '*.so' -cf - presolve_tnlp tests examples *.py *.toml README.md LICENSE | tar -xf - -C build/sanitize
	cd build/sanitize && SANITIZE=1 $(abspath $(RUN)) setup.py --quiet build_ext --inplace
	cd build/sanitize && PYTHONPATH=. PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		$(abspath $(RUN)) -m pytest -q --capture=sys $(SANITIZED)

# Without bytecode, which Python may be told not to write, the command starts much more slowly.
setup: $(VENV)/.built
	@$(RUN) -m compileall -q presolve_tnlp

# Installing has compiled everything once; this is for later changes.
$(VENV)/.built: $(COMPILED) | $(VENV)/.ready
	@[ -f $@ ] && [ -z "$$(find $(COMPILED) -newer $@)" ] || $(RUN) setup.py --quiet build_ext --inplace
	@touch $@

# A failed cyipopt build explains itself, and the embedded engine takes over.
$(VENV)/.ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(RUN) -m pip install --quiet --editable ".[test,lint,build]"
	$(RUN) -m presolve_tnlp.install_cyipopt || true
	touch $@ $(VENV)/.built

clean:
	rm -rf $(VENV) build dist *.egg-info
	find presolve_tnlp -name '*.so' -delete

# The tests on the lowest version of each package that pyproject.toml allows. cyipopt is built against the
# system's Ipopt: on Debian, 3.11 from coinor-libipopt-dev, with liblapack-dev and pkg-config.
OLDEST = build/oldest
OLDEST_PYTHON ?= python3.10
.PHONY: oldest
oldest:
	rm -rf $(OLDEST) && $(OLDEST_PYTHON) -m venv $(OLDEST)
	grep -oE '"(numpy|scipy|casadi|cyipopt|pyomo|matplotlib)>=[0-9]+\.[0-9.]+"' pyproject.toml \
		| tr -d '"' | sed 's/>=/==/' > $(OLDEST)/floors.txt
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/floors.txt ".[test,cyipopt]"
	cd $(OLDEST) && bin/pytest -q -n 2 $(CURDIR)/tests
