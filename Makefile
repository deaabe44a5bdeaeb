PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --constraints constraints.txt

.PHONY: run roads test test-ray lint bench pins

run: $(VENV)/with-s3
	$(BIN)/nearfar serve --demo $(ARGS)

# Without `exec`, stopping make would end only the recipe's shell, and leave both servers running.
roads: $(VENV)/with-s3
	$(if $(MAP),,$(error Name an OpenStreetMap file, as in `make roads MAP=city.osm.pbf`))
	exec env PYTHON=$(BIN)/python deploy/roads "$(MAP)" --demo $(ARGS)

# Kernels and bytecode are compiled first, and once, so that the test processes only load them.
# Files keep their order, so that a process starts the browser once, and no slow file with few tests comes last.
test: $(VENV)/with-test
	PYTHON=$(BIN)/python deploy/osrm install
	$(BIN)/python -c "import nearfar; nearfar.warm_up(['all'])"
	$(BIN)/python -m compileall -q app engine nearfar
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder --quiet $(ARGS)

# Ray starts only in a network namespace that has nothing but loopback. It is slow to start, so one process runs these.
test-ray: $(VENV)/with-test $(VENV)/with-ray
	$(BIN)/python -c "import nearfar; nearfar.warm_up(['all'])"
	tests/cluster/isolated $(BIN)/pytest --quiet tests/cluster $(ARGS)

lint: $(VENV)/with-lint $(VENV)/with-s3 $(VENV)/with-ray
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks $(ARGS)

# Pins every dependency at its newest version, for every platform.
pins: $(BIN)/uv
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --upgrade \
		--no-header --no-annotate --quiet --output-file constraints.txt

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check uv

$(VENV)/with-%: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) --editable ".[$*]"
	@touch $@
