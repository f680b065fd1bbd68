PYTHON ?= python3
VENV ?= .venv
RUN = $(VENV)/bin/python
COMPILED := $(shell find presolve_tnlp -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

# Packages are installed without bytecode, so Python must write it for the modules that are used.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs benchmark wheel sanitize setup clean

demo: export OPENBLAS_NUM_THREADS = 1
demo: $(VENV)/.built
	@echo; $(RUN) examples/distillation.py
	@echo; $(RUN) examples/williams_otto.py

test: setup
	$(RUN) -m pytest -q -n 2

lint: setup
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	@PATH="$(VENV)/bin:$$PATH" cython-lint $(filter-out %.h,$(COMPILED))
	$(RUN) -m mypy

# The manual as a site. A broken link, or a page that the index leaves out, is an error.
docs: $(VENV)/.built $(VENV)/.docs
	$(RUN) -m sphinx docs build/docs --fresh-env --fail-on-warning --quiet
	@echo "The manual is in build/docs/index.html."

benchmark: setup
	$(RUN) examples/benchmarks/speed.py $(MODELS)

# Built from the source archive, and on Linux tagged with the oldest glibc that it runs on.
wheel: $(VENV)/.installed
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

setup: $(VENV)/.built $(VENV)/.ready

# Installing has compiled everything once; this is for later changes.
$(VENV)/.built: $(COMPILED) | $(VENV)/.installed
	@[ -f $@ ] && [ -z "$$(find $(COMPILED) -newer $@)" ] || $(RUN) setup.py --quiet build_ext --inplace
	@$(RUN) -m compileall -q presolve_tnlp
	@touch $@

# The package and no extra. It is built in this environment, which spares a second NumPy.
# A recent pip can install itself there, in a fraction of the time that ensurepip takes.
$(VENV)/.installed: pyproject.toml
	@echo "Installing and compiling into $(VENV); this takes about a minute."
	$(PYTHON) -m venv --without-pip $(VENV)
	@$(PYTHON) -m pip --python $(RUN) install --quiet --no-compile pip 2>/dev/null || $(PYTHON) -m venv $(VENV)
	$(RUN) -m pip install --quiet --no-compile "setuptools>=77" "Cython>=3.1" "numpy>=2"
	$(RUN) -m pip install --quiet --no-compile --no-build-isolation --editable .
	@$(RUN) -m compileall -q presolve_tnlp
	@touch $@ $(VENV)/.built

# By its name pip finds the installed package, and adds the extras without compiling it again.
# A failed cyipopt build explains itself, and the embedded engine takes over.
$(VENV)/.ready: $(VENV)/.installed
	$(RUN) -m pip install --quiet "presolve-tnlp[test,lint]"
	$(RUN) -m presolve_tnlp.install_cyipopt || true
	$(RUN) -m compileall -qq -j 0 $(addprefix $(VENV)/lib/python*/site-packages/,numpy scipy casadi tqdm) || true
	@touch $@

$(VENV)/.docs: $(VENV)/.installed
	$(RUN) -m pip install --quiet "presolve-tnlp[docs]"
	@touch $@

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
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/floors.txt --editable ".[test,cyipopt]"
	$(OLDEST)/bin/pytest -q -n 2
