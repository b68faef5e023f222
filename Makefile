# Every target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
PACKAGE ?= .
BIN := $(VENV)/bin
SOURCES := pyproject.toml CMakeLists.txt $(shell find src -type f -not -name '*.pyc' -not -name '*.so')

.PHONY: demo dev test test-bench lint docs tools wheel test-checked test-races test-packages test-petsc clean

demo: $(VENV)/.installed
	$(BIN)/hlorasp solve --gallery quadratic_elasticity:18

# An editable install: a Python edit needs no build, and after a kernel edit this rebuilds that kernel alone.
dev: $(VENV)/.builder
	$(BIN)/pip install -q --no-build-isolation -Cbuild-dir=build/dev -Cinstall.strip=false -e .
	@touch $(VENV)/.editable $(VENV)/.installed

# Each file stays in one process, so its fixtures are made once, and the suites on MPI run one after another.
test: $(VENV)/.installed $(VENV)/.test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(PYTEST_ARGS)

# Every benchmark at a tiny size.
test-bench: $(VENV)/.installed $(VENV)/.test $(VENV)/.bench
	$(BIN)/python -m bench smoke

# cython-lint looks for pycodestyle on the PATH.
lint: export PATH := $(abspath $(BIN)):$(PATH)
lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(filter %.pyx %.pxd,$(SOURCES))
	$(BIN)/mypy

# The manual and the docstrings, as build/site/index.html. A warning is an error. It compiles nothing.
docs: $(VENV)/.docs
	PATH="$(abspath $(BIN)):$$PATH" mkdocs build

tools: $(VENV)/.test $(VENV)/.lint $(VENV)/.bench $(VENV)/.docs

wheel: dist/.built

# Bounds checks, AddressSanitizer and UBSan. CPython keeps memory at exit by design, so leaks have their own test.
test-checked: $(VENV)/.test
	$(BIN)/pip install -q --no-deps --upgrade --target build/checked -Ccmake.define.HLORASP_CHECKED=ON -Cinstall.strip=false .
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 PYTHONPATH=$(CURDIR)/build/checked \
	$(BIN)/python -m pytest --capture=sys -m "not unsanitized" $(PYTEST_ARGS)

# ThreadSanitizer, on the tests that use threads. It sees our kernels, but not what BLAS and NumPy touch.
RACE_TESTS ?= tests/kernels/test_runtime.py tests/test_bits.py tests/dissection/test_large_fronts.py
test-races: $(VENV)/.test $(VENV)/.builder
	$(BIN)/pip install -q --no-deps --no-build-isolation --upgrade --target build/races/site -Cbuild-dir=build/races/cmake \
		-Ccmake.define.HLORASP_RACES=ON -Cinstall.strip=false .
	setarch -R env LD_PRELOAD="$$($(CC) -print-file-name=libtsan.so)" TSAN_OPTIONS=ignore_noninstrumented_modules=1 \
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=$(CURDIR)/build/races/site \
	$(BIN)/python -m pytest --capture=sys -k "not fork" $(RACE_TESTS) $(PYTEST_ARGS)

# The wheel in a new environment without MPI, on the oldest dependencies.
test-packages: wheel
	.ci/packages $(BIN)/python

# The last commit, installed from its git URL under Python 3.12 or later, with a new PETSc.
test-petsc:
	PYTHON=$(PYTHON) .ci/petsc

clean:
	rm -rf $(VENV) $(ADAPTERS_VENV) build dist

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# `build` makes the wheel from the sdist, which checks both.
dist/.built: $(SOURCES) | $(BIN)/pip
	rm -rf dist
	$(BIN)/pip install -q build
	$(BIN)/python -m build >$(VENV)/build.log 2>&1 || { cat $(VENV)/build.log; exit 1; }
	@touch $@

$(VENV)/.installed: $(SOURCES) | $(BIN)/pip
	if [ -e $(VENV)/.editable ]; then $(MAKE) dev; else $(BIN)/pip install -q $(PACKAGE); fi
	@touch $@

$(VENV)/.builder: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q "scikit-build-core>=0.10" "Cython>=3.1" scipy cmake ninja
	@touch $@

# An extra's requirements alone: asking pip for ".[test]" would compile the package once more.
$(VENV)/.test $(VENV)/.lint $(VENV)/.bench: pyproject.toml | $(VENV)/.installed
	$(BIN)/python .ci/extra.py $(subst .,,$(@F)) > $@.txt
	$(BIN)/pip install -q -r $@.txt
	@touch $@

$(VENV)/.docs: docs/site/requirements.txt | $(BIN)/pip
	$(BIN)/pip install -q -r $<
	@touch $@

.PHONY: test-adapters test-portability test-windows test-arm

# The adapters against the real packages, which take gigabytes and so get an environment of their own.
ADAPTERS_VENV ?= .venv-adapters

test-adapters: $(ADAPTERS_VENV)/.installed
	$(ADAPTERS_VENV)/bin/python -m pytest tests/adapters $(PYTEST_ARGS)
	$(ADAPTERS_VENV)/bin/python -m bench geophysics --tiny

# The first install brings the dependencies. The second replaces an earlier build of the same version.
$(ADAPTERS_VENV)/.installed: dist/.built tests/adapters/requirements.txt
	test -x $(@D)/bin/pip || $(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q --no-compile -r tests/adapters/requirements.txt dist/*.whl
	$(@D)/bin/pip install -q --no-deps --force-reinstall dist/*.whl
	@touch $@

# Needs Clang.
test-portability:
	.ci/portability $(PYTHON)

# The wheel for Windows under Wine, and for aarch64 under qemu. NATIVE is the Python that exchanges files with them.
# A path in PYTEST_ARGS replaces the usual selection of tests.
NATIVE ?= $(BIN)/python

test-windows test-arm: $(if $(filter $(BIN)/python,$(NATIVE)),$(VENV)/.installed)
	PYTHON=$(PYTHON) NATIVE="$(NATIVE)" .ci/cross $(@:test-%=%) $(PYTEST_ARGS)
