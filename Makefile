PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test oldest lint bench papers docs

demo: $(VENV)/installed
	$(BIN)/python examples/make_inputs.py out
	$(BIN)/tvrestore denoise out/noisy.png -o out/restored.png --reference out/clean.png

test: $(VENV)/installed-dev
	$(BIN)/pytest -q -rs -n auto --maxprocesses 4
	TVRESTORE_CHECK_INDICES=1 $(BIN)/pytest -q -n auto --maxprocesses 4 tests/kernels/test_kernels.py tests/solvers

# The same tests, on the oldest versions that pyproject.toml allows.
oldest: $(VENV)/installed
	$(BIN)/pip install -q uv
	$(BIN)/uv venv -q --clear --python $(BIN)/python $(VENV)-oldest
	$(BIN)/uv pip install -q --python $(VENV)-oldest --resolution lowest-direct -e ".[all,dev]"
	$(VENV)-oldest/bin/pytest -q -rs -n auto --maxprocesses 4

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# make bench IMAGES=folder SUITES="rof holes"
bench: $(VENV)/installed
	$(BIN)/python benchmarks/run.py $(SUITES) $(if $(IMAGES),--images "$(IMAGES)") $(if $(MASKS),--masks "$(MASKS)") \
		$(if $(PAIRS),--pairs $(PAIRS))

papers: $(VENV)/installed
	$(BIN)/python examples/papers/run.py out/papers

docs: $(VENV)/installed
	$(BIN)/python docs/make_methods.py > docs/methods.md
	$(BIN)/python docs/make_pictures.py docs/images

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/pip install -q -e ".[all,dev]"
	touch $@
