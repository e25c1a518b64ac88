CONFORMANCE := $(VENV)/conformance
SUITE := $(CONFORMANCE)/node_modules/http-cache-tests

.PHONY: conformance

# Needs node and npm. `make conformance ARGS=--record` rewrites the list of known failures.
conformance: dev $(SUITE)
	$(BIN)/python -m tests.conformance.run $(SUITE) $(ARGS)

$(SUITE): | dev
	npm install --silent --no-audit --no-fund --ignore-scripts --prefix $(CONFORMANCE) http-cache-tests@0.4.5
