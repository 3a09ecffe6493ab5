PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test test-slow lint docs bench truth plugin

demo: $(READY)
	$(BIN)/geoacs demo --overwrite

test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto -m "not slow"

test-slow: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(READY)
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict --quiet

bench: $(READY)
	$(BIN)/python -m benchmarks

truth: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.truth

plugin: $(READY)
	mkdir -p dist
	$(BIN)/geoacs qgis-plugin --portable --overwrite -o dist/geoacs-qgis.zip

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
