BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
# Tests start thousands of processes, which would each compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: test lint demo bench fuzz generate messages reference pictures lock system-demo system-test

test: system-test lint
	$(BIN)/pytest -n 2 --dist loadfile -q

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint proto
	scripts/generate.sh --check

demo: system-demo .venv/installed
	scripts/demo.sh

bench: system-test .venv/installed
	PYTHONPATH=tests PYTHONWARNINGS=ignore GRPC_ENABLE_FORK_SUPPORT=0 $(BIN)/python -m bench $(BENCH)

# No one release of atheris has wheels for Python 3.11 and for the newest.
fuzz: .venv/installed
	$(BIN)/uv pip install --quiet --python $(BIN)/python \
		'atheris==3.0.0; python_version < "3.12"' 'atheris==3.1.0; python_version >= "3.12"'
	PYTHONPATH=tests $(BIN)/python -m fuzz --seconds $(or $(FUZZ_SECONDS),600) \
		$(if $(FUZZ_INPUT),--input '$(FUZZ_INPUT)') $(FUZZ_TARGET)

generate: .venv/installed
	scripts/generate.sh

messages: reference
	PYTHONPATH=tests $(BIN)/python -m language

reference: .venv/installed
	PYTHONPATH=tests $(BIN)/python -m reference

pictures: system-test .venv/installed
	PYTHONPATH=tests $(BIN)/python -m manual.pictures

lock: .venv/installed
	$(BIN)/uv pip compile --quiet --no-header --no-annotate --python-version 3.11 --extra card --group dev \
		pyproject.toml -o requirements-dev.txt

system-demo:
	softhsm/install.sh demo

system-test:
	softhsm/install.sh $(basename $(notdir $(wildcard softhsm/packages/*.txt)))

.venv/installed: pyproject.toml requirements-dev.txt | system-demo
	@echo "Installing the Python packages of requirements-dev.txt into .venv"
	test -x $(BIN)/uv || { python3 -m venv .venv && $(BIN)/pip install --quiet uv; }
	$(BIN)/uv pip install --quiet --python $(BIN)/python -r requirements-dev.txt -e .
	touch $@
