.PHONY: bench-control bench-defences

bench-control: dev
	$(BIN)/python benchmarks/control/run.py

# It needs the news trace in $EDGEHIVE_DATA, and carries on where an interrupted run stopped.
bench-defences: setup
	mkdir -p build
	$(BIN)/python benchmarks/defences/table.py build/defences.jsonl
