PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export ORT_DISABLE_TELEMETRY := 1
PIP := $(BIN)/python -m pip --disable-pip-version-check
PROTOC := $(BIN)/python -m grpc_tools.protoc -I proto $(wildcard proto/edgehive/wire/v1/*.proto)

.PHONY: demo setup dev test test-slow test-shuffled test-long check format proto

demo: setup
	$(BIN)/edgehive demo --story

setup: $(VENV)/.runtime
dev: $(VENV)/.dev

$(VENV)/.runtime: requirements.lock pyproject.toml
	sh make/setup.sh $(PYTHON) $(VENV)
	@touch $@

$(VENV)/.dev: $(VENV)/.runtime requirements-dev.lock
	$(PIP) install -q -r requirements-dev.lock
	@touch $@

test: dev
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow and not long and not docker"

test-slow: dev
	$(BIN)/pytest -n 2 --dist loadfile -m "slow and not long"

# `make test-shuffled SEED=N` repeats an order.
test-shuffled: dev
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder -m "not long and not docker" \
	  --random-order-seed=$(or $(SEED),$(shell date +%s))

test-long: dev
	$(BIN)/pytest -m long

check: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy src services
	PYTHONPATH=src:. $(BIN)/lint-imports
	$(BIN)/buf lint proto
	fresh=$$(mktemp -d) && trap 'rm -r $$fresh' EXIT && $(PROTOC) --python_out=$$fresh --pyi_out=$$fresh && \
	  diff -r -x __init__.py -x __pycache__ $$fresh/edgehive/wire/v1 src/edgehive/wire/v1

format: dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

proto:
	$(PROTOC) --python_out=src --pyi_out=src

include $(wildcard make/*.mk)
